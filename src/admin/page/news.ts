import { button, h, problemOf } from "./dom.js";

const NOTICE_MS = 8000;

export const news: HTMLElement = h("div", { className: "news", role: "status" });
let fading: number | undefined;

/** A notice, which goes away by itself. Its time runs only while the page is looked at. */
export function tell(text: string): void {
  const fade = (): void => tell(document.hidden ? text : "");
  clearTimeout(fading);
  news.replaceChildren(...(text ? [text] : []));
  if (text) fading = setTimeout(fade, NOTICE_MS);
}

/** A failure stays until it is dismissed, or other news comes. */
export function fail(error: unknown): void {
  clearTimeout(fading);
  news.replaceChildren(
    problemOf(error),
    button("Dismiss", () => tell("")),
  );
}
