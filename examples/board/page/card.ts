import { type Card, COLUMNS, type Column } from "../model.js";
import { find, fromTemplate, setText } from "./dom.js";
import { attempt, tell } from "./notices.js";
import { room } from "./room.js";

/** What each key does to a card. A card's buttons name a key in their `value`. */
const KEYS: Record<string, (card: Card) => unknown> = {
  ArrowLeft: (card) => changeColumn(card, -1),
  ArrowRight: (card) => changeColumn(card, 1),
  ArrowUp: (card) => changePlace(card, -1),
  ArrowDown: (card) => changePlace(card, 1),
  Delete: remove,
};

/** The drag data that holds a card's id. */
export const CARD_ID = "application/x-card-id";

export function cardsIn(column: Column): Card[] {
  return room.state.cards.filter((card) => card.column === column);
}

export async function move(id: string, column: Column, before?: string): Promise<void> {
  await attempt("Moving the card", room.call.move(id, column, before));
  // The call has resolved, so the page already shows the card in its new place.
  const element = document.getElementById(id);
  if (element?.matches(":focus-within")) element.scrollIntoView({ block: "nearest" });
}

function changeColumn(card: Card, step: number): void {
  const column = COLUMNS[COLUMNS.indexOf(card.column) + step];
  if (column) move(card.id, column);
}

function changePlace(card: Card, step: number): void {
  const ids = cardsIn(card.column).map(({ id }) => id);
  const to = ids.indexOf(card.id) + step;
  if (ids[to]) move(card.id, card.column, ids.filter((id) => id !== card.id)[to]);
}

async function remove({ id, text }: Card): Promise<void> {
  if (!(await attempt(`Deleting “${text}”`, room.call.remove(id)))) return;
  tell("done", `Deleted “${text}”.`, async () => {
    await attempt(`Restoring “${text}”`, room.call.restore(id));
    // The Undo button has gone, so the keyboard needs a new place, unless it has found one.
    if (document.activeElement === document.body) document.getElementById(id)?.focus();
  });
}

/** A card keeps its element for life, so that others' edits disturb neither focus nor a drag. */
export function cardElement(card: Card): HTMLElement {
  const element = document.getElementById(card.id) ?? create(card);
  find<HTMLButtonElement>("[value=ArrowLeft]", element).disabled = card.column === COLUMNS[0];
  find<HTMLButtonElement>("[value=ArrowRight]", element).disabled = card.column === COLUMNS.at(-1);
  return element;
}

function create({ id, text, author }: Card): HTMLElement {
  const element = Object.assign(fromTemplate("card"), { id, tabIndex: 0, ariaLabel: text });
  setText(find(".text", element), text);
  setText(find(".author", element), author);

  const press = (key: string): void => {
    const card = room.state.cards.find((card) => card.id === id);
    if (card) KEYS[key]?.(card);
  };
  element.addEventListener("keydown", (event) => {
    if (!(event.key in KEYS) || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    press(event.key);
  });
  for (const button of element.querySelectorAll("button")) {
    button.addEventListener("click", () => press(button.value));
  }
  element.addEventListener("dragstart", (event) => event.dataTransfer?.setData(CARD_ID, id));
  return element;
}
