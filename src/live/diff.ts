import type { Wire } from "./codec.js";
import { pairUp } from "./pairs.js";
import { type Edit, type Patch, same } from "./patch.js";
import { findRuns, type Run } from "./runs.js";

/** Tells how long text changed. Without one, it is sent whole. */
export type TextDiff = (old: string, next: string) => Edit | undefined;

/** How `old` became `next`, or undefined if that is best told by sending it whole. */
export function editOf(old: Wire, next: Wire, diffText?: TextDiff): Edit | undefined {
  if (typeof old === "string" && typeof next === "string") return diffText?.(old, next);
  const isAlike = Array.isArray(old) && Array.isArray(next) && old[0] === next[0];
  return isAlike && next.length > 1 ? [diff(old, next, diffText)] : undefined;
}

/** Finds items by their contents, so one that only moved is not sent again. */
export function diff(old: Wire[], next: Wire[], diffText?: TextDiff): Patch {
  const shortest = Math.min(old.length, next.length);
  let head = 0;
  while (head < shortest && same(old[head], next[head])) head++;
  let tail = 0;
  while (head + tail < shortest && same(old.at(-1 - tail), next.at(-1 - tail))) tail++;

  const runs: Run[] = [{ at: 0, from: 0, count: head }];
  const [oldMiddle, middle] = [old, next].map((all) => all.slice(head, all.length - tail));
  for (const { at, from, count } of findRuns(oldMiddle as Wire[], middle as Wire[])) {
    runs.push({ at: head + at, from: head + from, count });
  }
  runs.push({ at: next.length - tail, from: old.length - tail, count: tail });

  const pairs = pairUp(old, next, runs);
  const patch: Patch = [];
  let done = 0;
  for (const { at, from, count } of runs) {
    for (; done < at; done++) {
      const item = next[done] as Wire;
      const place = pairs.get(done) ?? -1;
      const edit = place < 0 ? undefined : editOf(old[place] as Wire, item, diffText);
      patch.push(edit ? [place, ...edit] : [item]);
    }
    if (count > 0) patch.push([from, count]);
    done += count;
  }
  return patch;
}
