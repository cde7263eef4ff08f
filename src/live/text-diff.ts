import { LONG_TEXT } from "./pairs.js";
import type { Edit, TextPart } from "./patch.js";

/** A stretch of this many characters that both texts have starts a run. */
const ANCHOR = 32;
const MOST_ANCHORS = 4096;
/** After this many characters with no anchor among them, the rest is taken to be new. */
const LONGEST_SEARCH = 64 * 1024;
/** Comparing slices is far quicker than comparing characters. */
const SLICE = 256;

/** The new text as runs of the old and what stands between them. */
export function diffText(old: string, next: string): Edit | undefined {
  if (Math.min(old.length, next.length) < LONG_TEXT) return undefined;
  const head = lengthAlike(old, 0, next, 0, 1, Math.min(old.length, next.length));
  const most = Math.min(old.length, next.length) - head;
  const tail = lengthAlike(old, old.length, next, next.length, -1, most);
  const [oldEnd, end] = [old.length - tail, next.length - tail];

  const anchors = new Map<string, number>();
  const gap = Math.max(ANCHOR, Math.ceil((oldEnd - head) / MOST_ANCHORS));
  for (let at = head; at + ANCHOR <= oldEnd; at += gap) {
    const anchor = old.slice(at, at + ANCHOR);
    if (!anchors.has(anchor)) anchors.set(anchor, at);
  }

  const parts: TextPart[] = [[0, head]];
  let done = head;
  for (let at = head; anchors.size > 0 && at + ANCHOR <= end && at < done + LONGEST_SEARCH; ) {
    const from = anchors.get(next.slice(at, at + ANCHOR));
    if (from === undefined) {
      at++;
      continue;
    }
    const back = lengthAlike(old, from, next, at, -1, Math.min(from, at - done));
    const on = lengthAlike(old, from, next, at, 1, Math.min(old.length - from, end - at));
    parts.push(next.slice(done, at - back), [from - back, back + on]);
    at = done = at + on;
  }
  parts.push(next.slice(done, end), [oldEnd, tail]);
  return ["text", parts.filter((part) => (typeof part === "string" ? part : part[1] > 0))];
}

/** How many characters, up to `most`, two texts share going forward or back from a place in each. */
function lengthAlike(
  a: string,
  atA: number,
  b: string,
  atB: number,
  direction: 1 | -1,
  most: number,
): number {
  let length = 0;
  for (const step of [SLICE, 1]) {
    const stretch = (text: string, at: number): string =>
      text.substring(at + direction * length, at + direction * (length + step));
    while (length + step <= most && stretch(a, atA) === stretch(b, atB)) length += step;
  }
  return length;
}
