// What the room and the page agree on.

export const COLUMNS = ["To do", "Doing", "Done"] as const;
export type Column = (typeof COLUMNS)[number];

export interface Card {
  id: string;
  column: Column;
  text: string;
  author: string;
}

/** Cards on one board, deleted ones that can come back, and characters on a card and in a name. */
export const MAX = { cards: 500, deleted: 20, text: 200, name: 24 };
