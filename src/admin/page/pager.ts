import type { Page, Paging } from "../api.js";
import { type Place, recall, remember } from "./address.js";
import { button, h, problemOf } from "./dom.js";

export interface Source<P> {
  place: Place;
  /** Shows the search box even if all rows fit on one page. */
  isAlwaysSearched?: boolean;
  /** What the search box is for, such as "Search users by the start of a key". */
  search: string;
  load(paging: Paging): Promise<P>;
  show(page: P): Node;
}

const TYPING_MS = 200;

/** Shows one page at a time. Its search box and buttons appear once there is more than one. */
export function pager<P extends Page<unknown>>(source: Source<P>): HTMLElement {
  /** The `after` of each page up to this one. */
  let trail: (string | undefined)[] = [undefined, ...recall("after", source.place)];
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
    value: recall("search", source.place)[0] ?? "",
    placeholder: source.search,
    ariaLabel: source.search,
  });
  const bar = h("div", { className: "bar", hidden: !search.value }, search, place, back, forth);
  search.oninput = () => {
    clearTimeout(typing);
    typing = setTimeout(() => load([undefined]), TYPING_MS);
  };

  async function load(wanted: typeof trail): Promise<void> {
    const turn = ++latest;
    try {
      const page = await source.load({ after: wanted.at(-1), search: search.value });
      if (turn !== latest) return;
      // The rows of a later page may all have gone since it was remembered.
      if (page.rows.length === 0 && wanted.length > 1) return await load([undefined]);
      // A list that has left the page must not write to the address of another object.
      if (body.isConnected) {
        remember("search", source.place, search.value ? [search.value] : []);
        remember("after", source.place, wanted.slice(1) as string[]);
      }
      [trail, next] = [wanted, page.next];
      if (trail.length === 1) total = page.total ? `${page.total.toLocaleString()} in all, ` : "";
      place.textContent = `${total}page ${trail.length}`;
      // A disabled button would lose the focus.
      back.ariaDisabled = `${trail.length === 1}`;
      forth.ariaDisabled = `${next === undefined}`;
      const hasPages = next !== undefined || trail.length > 1;
      place.hidden = back.hidden = forth.hidden = !hasPages;
      if (hasPages || (source.isAlwaysSearched && page.rows.length > 1)) bar.hidden = false;
      body.className = page.rows.length > 0 ? "" : "quiet";
      body.replaceChildren(
        page.rows.length > 0 ? source.show(page) : search.value ? "No match." : "None.",
      );
    } catch (error) {
      if (turn === latest) body.replaceChildren(problemOf(error));
    }
  }

  void load(trail);
  return h("div", {}, bar, body);
}
