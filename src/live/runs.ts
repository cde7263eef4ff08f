import type { Wire } from "./codec.js";

/** Items that stand at `at` in a new list, and at `from` in the old one. */
export interface Run {
  readonly at: number;
  readonly from: number;
  readonly count: number;
}

/** A run this long is no coincidence, even in a list of zeros and ones. */
const LONG_RUN = 16;
/** A run of fewer small items takes more text than they do. */
const SHORT_RUN = 3;
/** Trying every place of a common item would take quadratic time. */
const MOST_PLACES = 8;

/** The runs of `next` that `old` has too, in the order of `next`. */
export function findRuns(oldItems: Wire[], nextItems: Wire[]): Run[] {
  if (oldItems.length * nextItems.length < 2) return [];
  const [old, next] = numbered(oldItems, nextItems) as [number[], number[]];
  const byItem = placesOf(old, (at) => old[at] as number);
  const byStretch = placesOf(old, (at) => hashOf(old, at));
  const runs: Run[] = [];
  /** Where the last long run ended, in each list. */
  let [oldEnd, end] = [0, 0];
  for (let at = 0; at < next.length; ) {
    const places = byItem.get(next[at] as number) ?? [];
    const inPlace = oldEnd + at - end;
    const likely = [inPlace, oldEnd, inPlace + 1, inPlace - 1, at + old.length - next.length];
    const others = places.length < MOST_PLACES ? [] : (byStretch.get(hashOf(next, at)) ?? []);
    let [from, count] = [0, 0];
    for (const place of places.length > 0 ? [...likely, ...others, ...places] : []) {
      let length = 0;
      while (at + length < next.length && old[place + length] === next[at + length]) length++;
      if (length > count) [from, count] = [place, length];
    }
    const isWorthIt =
      count >= SHORT_RUN || (count > 0 && nextItems.slice(at, at + count).some(isLarge));
    if (isWorthIt) runs.push({ at, from, count });
    if (count >= LONG_RUN) [oldEnd, end] = [from + count, at + count];
    at += isWorthIt ? count : 1;
  }
  return runs;
}

function isLarge(item: Wire): boolean {
  return Array.isArray(item) || (typeof item === "string" && item.length > 8);
}

/** Each list with a number in place of each item, the same for equal ones. */
function numbered(...lists: Wire[][]): number[][] {
  const [primitives, nodes] = [new Map<Wire, number>(), new Map<Wire, number>()];
  const numberOf = (item: Wire): number => {
    const [known, key] = Array.isArray(item) ? [nodes, JSON.stringify(item)] : [primitives, item];
    if (!known.has(key)) known.set(key, primitives.size + nodes.size);
    return known.get(key) as number;
  };
  return lists.map((list) => list.map(numberOf));
}

function hashOf(items: number[], at: number): number {
  let hash = 0;
  for (let index = at; index < at + LONG_RUN; index++) {
    hash = (Math.imul(hash, 1_000_003) + (items[index] ?? -1)) | 0;
  }
  return hash;
}

function placesOf(items: number[], keyAt: (at: number) => number): Map<number, number[]> {
  const places = new Map<number, number[]>();
  for (let at = 0; at < items.length; at++) {
    const key = keyAt(at);
    const known = places.get(key);
    if (!known) places.set(key, [at]);
    else if (known.length < MOST_PLACES) known.push(at);
  }
  return places;
}
