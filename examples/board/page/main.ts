import type { RoomStatus } from "hyper-durable/client";
import { COLUMNS, MAX } from "../model.js";
import { cardElement, cardsIn } from "./card.js";
import { addColumn } from "./column.js";
import { find, keepingFocus, setText } from "./dom.js";
import { attempt, tell } from "./notices.js";
import { room } from "./room.js";

const STATUS: Record<RoomStatus, string> = {
  connecting: "Connecting…",
  open: "Live",
  reconnecting: "Reconnecting…",
  closed: "Disconnected",
};

const columns = COLUMNS.map((name) => ({ name, show: addColumn(name) }));

function showCards(): void {
  // Look up every card before showing any: one that has left a column cannot be found in the page.
  const lists = columns.map(({ name, show }) => ({ show, cards: cardsIn(name).map(cardElement) }));
  for (const { show, cards } of lists) show(cards);
}

function showPeople(): void {
  // With no connection, nobody is known to be online.
  const people = room.status === "open" ? [...room.state.online] : [];
  people.sort(([, a], [, b]) => a.localeCompare(b));
  const items = people.map(([id, name]) => {
    const item = document.createElement("li");
    item.classList.toggle("you", id === room.id);
    setText(item, name);
    return item;
  });
  find("#online").replaceChildren(...items);
}

room.subscribe(() => {
  document.body.dataset.status = room.status;
  setText(find("#status"), STATUS[room.status]);
  if (room.status === "closed") tell("failed", room.error?.message ?? "");
  if (room.status === "open") keepingFocus(showCards);
  showPeople();
});

// The first click of two moves a card away, so the second would hit the next card.
addEventListener(
  "click",
  (event) => {
    if (event.detail < 2) return;
    event.preventDefault();
    event.stopPropagation();
  },
  { capture: true },
);

const nameInput = find<HTMLInputElement>("#name");
Object.assign(nameInput, { maxLength: MAX.name, value: sessionStorage.name });
nameInput.addEventListener("change", async () => {
  const name = nameInput.value;
  if (await attempt("Changing your name", room.call.rename(name))) sessionStorage.name = name;
  else if (nameInput.value === name) nameInput.value = sessionStorage.name;
});
