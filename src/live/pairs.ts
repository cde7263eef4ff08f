import type { Wire } from "./codec.js";
import type { Run } from "./runs.js";

/** Shorter text is sent whole. */
export const LONG_TEXT = 64;

/** How many of an item's primitives are looked at. */
const MOST_MARKS = 48;

/**
 * Guesses which old item each new one was before an edit, among those that no run covers. Gives
 * places in `old` by places in `next`.
 */
export function pairUp(old: Wire[], next: Wire[], runs: Run[]): Map<number, number> {
  const gone = uncovered(old, runs, "from");
  const added = uncovered(next, runs, "at");
  const pairs = new Map<number, number>();
  if (gone.length > 1 || (gone.length > 0 && added.length > 1)) {
    const owners = new Map<unknown, number>();
    for (const place of gone) {
      // A mark that two items have tells nothing.
      for (const mark of marksOf(old, place)) owners.set(mark, owners.has(mark) ? -1 : place);
    }
    for (const at of added) {
      const votes = new Map<number, number>();
      for (const mark of marksOf(next, at)) {
        const place = owners.get(mark) ?? -1;
        if (place >= 0) votes.set(place, (votes.get(place) ?? 0) + String(mark).length);
      }
      const [best] = [...votes].sort((a, b) => b[1] - a[1]);
      if (best) pairs.set(at, best[0]);
    }
  }
  // The others are taken in order.
  const taken = new Set(pairs.values());
  const left = gone.filter((place) => !taken.has(place)).reverse();
  for (const at of added)
    if (!pairs.has(at) && left.length > 0) pairs.set(at, left.pop() as number);
  return pairs;
}

/** The places of the items that can be edited, and are in no run. */
function uncovered(items: Wire[], runs: Run[], side: "at" | "from"): number[] {
  const places: number[] = [];
  let at = 0;
  const ordered = [...runs].sort((a, b) => a[side] - b[side]);
  for (const run of ordered) {
    for (; at < run[side]; at++) {
      const item = items[at];
      if (Array.isArray(item) || (typeof item === "string" && item.length >= LONG_TEXT)) {
        places.push(at);
      }
    }
    at = Math.max(at, run[side] + run.count);
  }
  return places;
}

/** What is likely to outlast an edit: the item's first primitives, and the key before it. */
function marksOf(items: Wire[], at: number): Set<unknown> {
  const before = items[at - 1];
  const marks = new Set<unknown>(Array.isArray(before) ? [] : [`the key before it is ${before}`]);
  const visit = (item: Wire): void => {
    if (Array.isArray(item)) {
      for (let index = 0; index < item.length && marks.size < MOST_MARKS; index++) {
        visit(item[index] as Wire);
      }
    } else if (typeof item !== "string" || item.length < LONG_TEXT) marks.add(item);
    else marks.add(item.slice(0, LONG_TEXT)).add(item.slice(-LONG_TEXT));
  };
  visit(items[at] as Wire);
  return marks;
}
