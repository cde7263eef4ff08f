import { compareKeys } from "../values/compare-keys.js";
import type { Wire } from "./codec.js";

/** Makes a node from an older one, step by step. */
export type Patch = Step[];

export type Step =
  /** A run of the old items. */
  | [from: number, count: number]
  /** One old item, changed inside. */
  | [at: number, ...edit: Edit]
  /** A new item. */
  | [item: Wire];

/** How one item changed. A client of the first release knows only the first. */
export type Edit =
  | [patch: Patch]
  | [type: "text", parts: TextPart[]]
  /** For a Map in key order, which the room need not read whole to say what changed. */
  | [type: "entries", changes: EntryChange[]];

/** New text, or a run of the old. */
export type TextPart = string | [from: number, count: number];

/** A step from the list of the old value alone. With none, the entry is deleted. */
export type EntryChange = [key: string, step?: Step];

/** What a patch leaves alone keeps its identity. */
export function apply(old: Wire[], patch: Patch): Wire[] {
  let length = 0;
  for (const step of patch) {
    const [from, count] = step as [number, unknown];
    if (typeof count !== "number") length++;
    else if (from >= 0 && count >= 0 && from + count <= old.length) length += count;
    else throw misfit();
  }
  const node = new Array<Wire>(length);
  let at = 0;
  for (const step of patch) {
    if (step.length === 1) node[at++] = step[0];
    else if (typeof step[1] !== "number") node[at++] = edited(old[step[0]], step.slice(1) as Edit);
    else for (let done = 0; done < step[1]; done++) node[at++] = old[step[0] + done] as Wire;
  }
  return node;
}

function edited(old: Wire | undefined, edit: Edit): Wire {
  if (edit[0] === "text" && typeof old === "string") {
    const textOf = (part: TextPart): string =>
      typeof part === "string" ? part : old.slice(part[0], part[0] + part[1]);
    return edit[1].map(textOf).join("");
  }
  if (!Array.isArray(old)) throw misfit();
  return apply(old, patchOf(old, edit));
}

/** The edit of a node, as steps. */
export function patchOf(old: Wire[], edit: Edit): Patch {
  if (edit[0] === "text") throw misfit();
  if (edit[0] !== "entries") return edit[0];
  const patch: Patch = [];
  let done = 0;
  for (const [key, step] of [...edit[1]].sort(([a], [b]) => compareKeys(a, b))) {
    const at = placeOfKey(old, key);
    patch.push([done, at - done]);
    done = old[at] === key ? at + 2 : at;
    if (!step) continue;
    patch.push([key], step.length === 1 ? step : ([at + 1, ...step.slice(1)] as Step));
  }
  patch.push([done, old.length - done]);
  return patch;
}

/** Where a key stands, or would, in the node of a Map that is in key order. */
function placeOfKey(node: Wire[], key: string): number {
  let [low, high] = [0, node.length >> 1];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (compareKeys(node[1 + 2 * middle] as string, key) < 0) low = middle + 1;
    else high = middle;
  }
  return 1 + 2 * low;
}

function misfit(): Error {
  return new Error("a patch does not fit the state");
}

export function same(a: Wire | undefined, b: Wire | undefined): boolean {
  if (a === b) return true;
  if (!Array.isArray(a) || !Array.isArray(b) || a.length !== b.length) return false;
  for (let at = 0; at < a.length; at++) if (a[at] !== b[at] && !same(a[at], b[at])) return false;
  return true;
}
