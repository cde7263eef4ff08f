import type { Target } from "./server.js";

// The query names the object. The fragment has what is open in it, and each list's search and page.

/** Where a folder or a list is in an object's view, such as `field/items`. */
export type Place = string;

export function within(place: Place, step: string): Place {
  return `${place}/${step.replace(/[%/]/g, encodeURIComponent)}`;
}

/** The object that the address names, or only a namespace, or neither. */
export function addressed(): { namespace: string | null; target: Target | undefined } {
  const query = new URLSearchParams(location.search);
  const [namespace, name, id] = [query.get("namespace"), query.get("name"), query.get("id")];
  const object = name ? { name } : id ? { id } : undefined;
  return { namespace, target: namespace !== null && object ? { namespace, ...object } : undefined };
}

/** Marks the entries of the history that the operator made in this page. */
const OWN = "own";

/** From the origin on, since the history takes no address with a password in it. */
const urlWith = (rest: string): string => `${location.origin}${location.pathname}${rest}`;

/** Adds an entry to the history, unless the address is there already. */
export function goTo(where: Target | { namespace: string }): void {
  const query = `?${new URLSearchParams(where)}`;
  const isThere = query === `?${new URLSearchParams(location.search)}`;
  if (isThere) history.replaceState(OWN, "");
  else history.pushState(OWN, "", urlWith(query));
}

/** Whether another site chose this address. Opening an object wakes it, which no link may do. */
export function isFromElsewhere(): boolean {
  return "linked" in document.body.dataset && history.state !== OWN;
}

type Aspect = "open" | "search" | "after";

export function recall(aspect: Aspect, place: Place): string[] {
  return new URLSearchParams(location.hash.slice(1)).getAll(`${aspect}.${place}`);
}

export function remember(aspect: Aspect, place: Place, values: string[]): void {
  // Browsers limit how often the history may be written.
  if (JSON.stringify(values) === JSON.stringify(recall(aspect, place))) return;
  const view = new URLSearchParams(location.hash.slice(1));
  view.delete(`${aspect}.${place}`);
  for (const value of values) view.append(`${aspect}.${place}`, value);
  const fragment = view.size > 0 ? `#${view}` : "";
  history.replaceState(history.state, "", urlWith(location.search + fragment));
}
