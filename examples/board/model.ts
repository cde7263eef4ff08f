// What the room and the page agree on.

export const COLUMNS = ["To do", "Doing", "Done"] as const;
export type Column = (typeof COLUMNS)[number];

export interface Card {
  id: string;
  column: Column;
  text: string;
  author: string;
}

/** Cards on one board, characters on a card, and characters in a person's name. */
export const MAX = { cards: 500, text: 200, name: 24 };
