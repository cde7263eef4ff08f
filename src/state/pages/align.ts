import { countEqual, countSame, foundReplacement } from "../../values/snapshot.js";
import { type Index, isIndex, type Page, type Part } from "./parts.js";

/** After a near miss this long, looking again at each of its items would take quadratic time. */
const NEAR_MISS = 32;

/**
 * Finds where the parts of a large value stand among its items now. This is what makes page
 * boundaries follow the content: a page that only moved is found, and is not written again.
 *
 * `keep` is called for each part found, straight after its comparison. An index is found by the
 * identity of its value, whatever has changed inside.
 */
export function align(
  items: readonly unknown[],
  parts: readonly Part[],
  keep: (part: Part, at: number) => void,
): void {
  let nearest = 0;
  let start = 0;
  let end = items.length;
  const claim = (part: Part, at: number): boolean => {
    if (at < start || at + part.count > end) return false;
    const equal = isIndex(part) ? Number(part.value === items[at]) : countOnPage(items, at, part);
    nearest = Math.max(nearest, equal);
    if (equal === part.count) keep(part, at);
    return equal === part.count;
  };

  // Most changes are in one place, and leave both ends as they were.
  let first = 0;
  let last = parts.length - 1;
  for (let part = parts[first]; part && claim(part, start); part = parts[++first]) {
    start += part.count;
  }
  for (; last >= first; last--) {
    const part = parts[last] as Part;
    if (!claim(part, end - part.count)) break;
    end -= part.count;
  }

  const left: (Part | undefined)[] = parts.slice(first, last + 1);
  if (left.length < 2 && !isIndex(left[0])) return;
  const byFirstItem = new Map(left.map((part, index) => [firstItem(part as Part), index]));
  let next = 0;
  while (start < end) {
    nearest = 0;
    const found = [next, next + 1, byFirstItem.get(items[start]) ?? -1].find((index) => {
      const part = left[index];
      return part && claim(part, start);
    });
    if (found === undefined) start += nearest > NEAR_MISS ? nearest : 1;
    else {
      start += (left[found] as Part).count;
      left[found] = undefined;
      next = found + 1;
    }
  }
}

/** The quick answer for frozen records that have not changed, with nothing allocated. */
export function isSameRuns(items: readonly unknown[], parts: readonly Part[]): boolean {
  let at = 0;
  for (const part of parts) {
    const run = isIndex(part) || part.run?.snapshot !== part.snapshot ? undefined : part.run;
    if (!run || countSame(items, at, run) < 0 || foundReplacement()) return false;
    at += part.count;
  }
  return at === items.length;
}

function countOnPage(
  items: readonly unknown[],
  at: number,
  { count, snapshot, run }: Page,
): number {
  const same = run?.snapshot === snapshot ? countSame(items, at, run) : -1;
  return same >= 0 ? same : countEqual(items, at, count, snapshot);
}

function firstItem(part: Page | Index): unknown {
  return isIndex(part) ? part.value : part.snapshot[0];
}

/** Cuts changed text where the old text was cut, as far as its start and its end are the same. */
export function alignText(
  text: string,
  old: readonly string[],
  cut: (text: string) => readonly unknown[],
): unknown[] {
  const head: string[] = [];
  const tail: string[] = [];
  let rest = text;
  for (const piece of old) {
    if (!rest.startsWith(piece)) break;
    head.push(rest.slice(0, piece.length));
    rest = rest.slice(piece.length);
  }
  for (const piece of old.slice(head.length).reverse()) {
    if (!rest.endsWith(piece)) break;
    tail.unshift(rest.slice(-piece.length));
    rest = rest.slice(0, -piece.length);
  }
  // Joining the change to the piece before it keeps many appends from making many small pieces.
  if (rest) rest = (head.pop() ?? "") + rest;
  return [...head, ...cut(rest), ...tail];
}
