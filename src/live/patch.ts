import type { Wire } from "./codec.js";

/** Makes a node from an older one, step by step. */
export type Patch = Step[];

type Step =
  /** A run of the old items. */
  | [from: number, count: number]
  /** One old item, changed inside. */
  | [at: number, patch: Patch]
  /** A new item. */
  | [item: Wire];

/** What a patch leaves alone keeps its identity. */
export function apply(old: Wire[], patch: Patch): Wire[] {
  const node: Wire[] = [];
  for (const [first, second] of patch) {
    const at = first as number;
    if (second === undefined) node.push(first);
    else if (typeof second !== "number") node.push(apply(old[at] as Wire[], second));
    else for (let done = 0; done < second; done++) node.push(old[at + done] as Wire);
  }
  return node;
}

export function same(a: Wire | undefined, b: Wire | undefined): boolean {
  if (a === b) return true;
  if (!Array.isArray(a) || !Array.isArray(b) || a.length !== b.length) return false;
  return a.every((item, at) => same(item, b[at]));
}

/** A run this long is no coincidence. */
const CONVINCING_RUN = 3;

/** Finds items by their contents, so one that only moved is not sent again. */
export function diff(old: Wire[], next: Wire[]): Patch {
  const patch: Patch = [];
  let places: Map<string, number[]> | undefined;
  /** Where the next item would stand in `old` if nothing more had changed. */
  let expected = 0;
  for (let at = 0; at < next.length; ) {
    const item = next[at] as Wire;
    let from = expected;
    let count = 0;
    const consider = (place: number, shortest: number): void => {
      let run = 0;
      while (at + run < next.length && same(old[place + run], next[at + run])) run++;
      if (run > count && run >= shortest) [from, count] = [place, run];
    };
    consider(expected, 1);
    // What follows an item that changed in place is where it was, and needs no search.
    const inPlace = expected < old.length && same(old[expected + 1], next[at + 1]);
    if (count < CONVINCING_RUN && expected > 0) {
      for (const place of [expected - 1, expected + 1, at + old.length - next.length]) {
        consider(place, CONVINCING_RUN);
      }
    }
    const appended = at >= old.length && at === next.length - 1;
    if (count === 0 && !inPlace && !appended) {
      places ??= placesOf(old);
      const found = places.get(JSON.stringify(item)) ?? [];
      for (const place of found) consider(place, found.length > 1 ? CONVINCING_RUN : 1);
    }

    const before = old[expected];
    if (count > 0) patch.push([from, count]);
    else if (Array.isArray(item) && Array.isArray(before) && item[0] === before[0]) {
      patch.push([expected, diff(before, item)]);
    } else patch.push([item]);
    at += count || 1;
    expected = from + (count || 1);
  }
  return patch;
}

/** The first few places of each item, by its JSON. Trying all would take quadratic time. */
function placesOf(items: Wire[]): Map<string, number[]> {
  const places = new Map<string, number[]>();
  items.forEach((item, at) => {
    const text = JSON.stringify(item);
    const known = places.get(text) ?? [];
    if (known.length < 8) places.set(text, [...known, at]);
  });
  return places;
}
