import { type Column, MAX } from "../model.js";
import { CARD_ID, move } from "./card.js";
import { arrange, find, fromTemplate, setText } from "./dom.js";
import { attempt } from "./notices.js";
import { room } from "./room.js";

/** Adds a column to the page, and returns a function that shows cards in it. */
export function addColumn(column: Column): (cards: HTMLElement[]) => void {
  const section = Object.assign(fromTemplate("column"), { ariaLabel: column });
  const list = find("ol", section);
  const input = find<HTMLInputElement>("input", section);
  Object.assign(input, { maxLength: MAX.text, ariaLabel: `New card in ${column}` });
  setText(find(".title", section), column);
  find("main").append(section);

  section.addEventListener("submit", async (event) => {
    event.preventDefault();
    const text = input.value;
    // The box is free for the next card at once, and gets this one back if the call fails.
    input.value = "";
    if (!(await attempt(`Adding “${text}”`, room.call.add(column, text)))) input.value ||= text;
  });

  section.addEventListener("dragover", (event) => {
    if (event.dataTransfer?.types.includes(CARD_ID)) event.preventDefault();
  });
  section.addEventListener("drop", (event) => {
    const id = event.dataTransfer?.getData(CARD_ID);
    if (!id) return;
    event.preventDefault();
    const below = [...list.children].find((card) => {
      const { top, height } = card.getBoundingClientRect();
      return event.clientY < top + height / 2;
    });
    move(id, column, below?.id);
  });

  return (cards) => {
    arrange(list, cards);
    setText(find(".count", section), String(cards.length));
  };
}
