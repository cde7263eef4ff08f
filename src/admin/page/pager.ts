import type { Page, Paging } from "../api.js";
import { button, h, problemOf } from "./dom.js";

export interface Source<P> {
  /** What the search box is for, such as "Search users by the start of a key". */
  search: string;
  load(paging: Paging): Promise<P>;
  show(page: P): Node;
}

export type Pager = HTMLElement & {
  /** Loads the page that it shows again. */
  refresh(): void;
};

const TYPING_MS = 200;

/** Shows one page at a time. Its search box and buttons appear once there is more than one. */
export function pager<P extends Page<unknown>>(source: Source<P>): Pager {
  /** The `after` of each page up to this one. */
  let trail: (string | undefined)[] = [undefined];
  let next: string | undefined;
  let total = "";
  let latest = 0;
  let typing: number | undefined;
  const body = h("div", { className: "quiet" }, "Loading…");
  const place = h("span", { className: "quiet", ariaLive: "polite" });
  const back = button("Previous", () => trail.length > 1 && load(trail.slice(0, -1)));
  const forth = button("Next", () => next !== undefined && load([...trail, next]));
  const search = h("input", {
    type: "search",
    placeholder: source.search,
    ariaLabel: source.search,
  });
  const bar = h("div", { className: "bar", hidden: true }, search, place, back, forth);
  search.oninput = () => {
    clearTimeout(typing);
    typing = setTimeout(() => load([undefined]), TYPING_MS);
  };

  async function load(wanted: typeof trail): Promise<void> {
    const turn = ++latest;
    try {
      const page = await source.load({ after: wanted.at(-1), search: search.value });
      if (turn !== latest) return;
      [trail, next] = [wanted, page.next];
      if (trail.length === 1) total = page.total ? `${page.total.toLocaleString()} in all, ` : "";
      place.textContent = `${total}page ${trail.length}`;
      // A disabled button would lose the focus.
      back.ariaDisabled = `${trail.length === 1}`;
      forth.ariaDisabled = `${next === undefined}`;
      if (next !== undefined) bar.hidden = false;
      body.className = page.rows.length > 0 ? "" : "quiet";
      body.replaceChildren(
        page.rows.length > 0 ? source.show(page) : search.value ? "No match." : "None.",
      );
    } catch (error) {
      if (turn === latest) body.replaceChildren(problemOf(error));
    }
  }

  void load(trail);
  return Object.assign(h("div", {}, bar, body), { refresh: () => void load(trail) });
}
