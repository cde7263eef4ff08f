import type { Wire } from "../../live/codec.js";
import { diff, editOf, type TextDiff } from "../../live/diff.js";
import { type Edit, type Patch, type Step, same } from "../../live/patch.js";
import { type Index, isIndex, type Part, partsById } from "../../object/extension/changes.js";
import { type Change, edited } from "./change.js";
import { isSplit, textOf, widthOf, wiresOf } from "./part-wire.js";

/**
 * With more than this in the pages that differ, old and new together, each page is compared alone,
 * to spare memory. An item that has moved to another page is then sent again.
 */
const MOST_COMPARED = 2 * 1024 * 1024;

/** How a field changed from one commit to another, or undefined if it has not. */
export function changeOfParts(old: Part, next: Part, diffText?: TextDiff): Change | undefined {
  if (old === next) return undefined;
  const outlines = new Outlines(old, next);
  if (outlines.size > MOST_COMPARED) {
    return isAlike(old, next) ? { edit: pageByPage(old, next as Index, diffText) } : whole(next);
  }
  const [before, after] = [outlines.of(old), outlines.of(next)];
  if (same(before, after)) return undefined;
  const edit = editOf(before, after, diffText);
  return edit ? edited(outlines.expand(edit, before)) : whole(next);
}

function whole(part: Part): Change {
  return { whole: textOf(part) };
}

function isAlike(old: Part | undefined, next: Part): old is Index {
  return isSplit(old) && isSplit(next) && old.kind === next.kind;
}

/** The same for two parts that the commit found to have the same contents. */
function identityOf(part: Part): object {
  return (!isIndex(part) && part.id !== 0 && part.contentsToken) || part;
}

/** The wire forms of a value at two commits, with one short stand-in for each part that they share. */
class Outlines {
  /** The size of the pages that they do not share. */
  readonly size: number = 0;
  readonly #standIns = new Map<object, Wire>();
  readonly #parts = new Map<Wire, { part: Part; width: number }>();

  constructor(old: Part, next: Part) {
    const [before, after] = [old, next].map((top) => [...partsById(top).values()]);
    const known = new Set(before?.map(identityOf));
    for (const part of after ?? []) {
      // No node of a value starts with a negative number.
      if (known.has(identityOf(part))) this.#standIns.set(identityOf(part), [-1 - part.id]);
    }
    this.size = this.#sizeOf(old) + this.#sizeOf(next);
  }

  #sizeOf(part: Part): number {
    if (this.#standIns.has(identityOf(part))) return 0;
    if (isSplit(part)) return part.parts.reduce((sum, inner) => sum + this.#sizeOf(inner), 0);
    // Text is its own wire form.
    return isIndex(part) && typeof part.value === "string" ? 0 : part.size;
  }

  of(top: Part): Wire {
    if (!isSplit(top)) return wiresOf(top)[0] as Wire;
    const node: Wire[] = [top.kind.name];
    for (const part of top.parts) {
      const standIn = this.#standIns.get(identityOf(part));
      if (standIn) this.#parts.set(standIn, { part, width: widthOf(part, top) });
      if (standIn || isSplit(part)) node.push(standIn ?? this.of(part));
      else for (const item of wiresOf(part)) node.push(item);
    }
    return node;
  }

  /** Turns an edit of an outline into one of the value that it stands for. */
  expand(edit: Edit, old: Wire): Edit {
    if (edit.length !== 1 || !Array.isArray(old) || this.#parts.size === 0) return edit;
    const starts = [0];
    for (const item of old) {
      starts.push((starts.at(-1) as number) + (this.#parts.get(item)?.width ?? 1));
    }
    const expandStep = (step: Step): Patch => {
      if (step.length === 1) return this.#itemsOf(step[0]).map((item) => [item]);
      const [at, count] = step;
      const start = starts[at] as number;
      if (typeof count === "number") return [[start, (starts[at + count] as number) - start]];
      return [[start, ...this.expand(step.slice(1) as Edit, old[at] as Wire)]];
    };
    return [edit[0].flatMap(expandStep)];
  }

  #itemsOf(wire: Wire): Wire[] {
    if (!Array.isArray(wire)) return [wire];
    const known = this.#parts.get(wire);
    return known ? wiresOf(known.part) : [wire.flatMap((item) => this.#itemsOf(item))];
  }
}

/** The JSON of a patch that compares each page with the one that had its row. */
function pageByPage(old: Index, next: Index, diffText?: TextDiff): string {
  const places = new Map<number, [part: Part, start: number]>();
  let end = 1;
  for (const part of old.parts) {
    places.set(part.id, [part, end]);
    end += widthOf(part, old);
  }
  let text = "[[0,1]";
  for (const part of next.parts) {
    const [was, start = 0] = places.get(part.id) ?? [];
    if (was && identityOf(was) === identityOf(part)) text += `,[${start},${widthOf(was, old)}]`;
    else if (isAlike(was, part)) text += `,[${start},${pageByPage(was, part as Index, diffText)}]`;
    else if (isSplit(part)) text += `,[${textOf(part)}]`;
    else {
      const patch = diff(was && !isSplit(was) ? wiresOf(was) : [], wiresOf(part), diffText);
      for (const step of patch) if (step.length > 1) step[0] = start + (step[0] as number);
      text += `,${JSON.stringify(patch).slice(1, -1)}`;
    }
  }
  return `${text}]`;
}
