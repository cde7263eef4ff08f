import { isMarked } from "../../storage/layout.js";
import { isObject, kindOf, STRING } from "../../values/kinds.js";
import { canFreeze, wasFrozenSince } from "../../values/seal.js";
import { foundReplacement, record, revise, type Snapshot } from "../../values/snapshot.js";
import { storableKind } from "../../values/storable.js";
import { align, alignText, isSameRuns } from "./align.js";
import {
  type Index,
  indexOf,
  isFrozen,
  isIndex,
  type Page,
  type Part,
  partsById,
} from "./parts.js";
import { addOrJoin, NEW, Run } from "./run.js";

export interface PagerLimits {
  readonly pageBytes: number;
  /** How much may be recorded anew before `tooLarge()` is thrown. */
  readonly room: number;
  tooLarge(): Error;
}

/** Works out the parts of one field's current value, keeping all the old ones that it can. */
export class Pager {
  /** The pages that have to be written. */
  readonly fresh = new Set<Part>();
  readonly #old: Part | undefined;
  readonly #limits: PagerLimits;
  #recorded = 0;
  #lastId: number | undefined;

  constructor(old: Part | undefined, limits: PagerLimits) {
    this.#old = old;
    this.#limits = limits;
  }

  /** Returns the old part itself if `value` is the same objects with the same contents. */
  page(value: unknown): Part {
    const old = this.#old;
    const { pageBytes } = this.#limits;
    let index: Index | undefined;
    if (isIndex(old)) {
      if (value === old.value || kindOf(value)) index = this.#split(value, old, 0, 0);
      if (index && (index === old || index.size > pageBytes)) return index;
    } else if (old) {
      const revised = revise(value, old.snapshot);
      if (revised?.snapshot === old.snapshot) {
        return isStale(old) ? this.#refresh(old, [value], 0, 0) : old;
      }
      const size = old.size + (revised?.growth ?? Infinity);
      if (revised && size <= pageBytes)
        return this.#write({ ...old, size, snapshot: revised.snapshot, sealed: revised.snapshot });
    }
    const snapshot: Snapshot = [];
    const size = record(value, snapshot, pageBytes);
    // A value that looks like an index goes behind a real one.
    if (size > pageBytes || isMarked(value)) return index ?? this.#split(value, undefined, 0, 0);
    return this.#write({ id: 0, count: 1, size, snapshot });
  }

  #write(page: Page): Page {
    this.fresh.add(page);
    return page;
  }

  #split(value: unknown, old: Index | undefined, id: number, depth: number): Index {
    if (old && !isObject(value) && old.value === value) return old;
    const { pageBytes } = this.#limits;
    const frozenItems = old && old.value === value ? old.items : undefined;
    const kind = old && frozenItems ? old.kind : storableKind(value, depth);
    const pieceBytes = (pageBytes - 8) & ~7;
    const items =
      kind === STRING && old?.kind === STRING
        ? alignText(value as string, old.parts.flatMap(piecesOf), (text) =>
            kind.items(text, pieceBytes),
          )
        : (frozenItems ?? kind.items(value, pieceBytes));

    if (old?.kind === kind && old.value === value && isSameRuns(items, old.parts)) {
      if (!needsSeal(old)) return old;
    }

    const kept = new Map<number, Part>();
    const unused = new Set(old?.parts);
    align(items, old?.parts ?? [], (part, at) => {
      let now = part;
      if (isIndex(part)) {
        now = this.#split(items[at], part, part.id, depth + 1);
        if (now !== part && now.size <= pageBytes) return;
      } else if (isStale(part) || !isObject(value)) {
        // A slice of the old text would keep all of that text in memory.
        now = this.#refresh(part, items, at, depth + 1);
      }
      kept.set(at, now);
      unused.delete(part);
    });

    const parts = this.#number(this.#fill(items, kept, unused, depth + 1), unused);
    const same =
      old?.kind === kind &&
      old.value === value &&
      !needsSeal(old) &&
      parts.length === old.parts.length &&
      parts.every((part, at) => part === old.parts[at]);
    return same ? old : indexOf(id, value, kind, parts);
  }

  /** The parts in order: those kept, and new ones for the items between them. */
  #fill(
    items: readonly unknown[],
    kept: Map<number, Part>,
    unused: Set<Part>,
    depth: number,
  ): Part[] {
    const { pageBytes, room, tooLarge } = this.#limits;
    const parts: Part[] = [];
    const run = new Run(pageBytes);
    const add = (part: Part): void => addOrJoin(parts, part, pageBytes, unused);
    for (let at = 0; at < items.length; ) {
      let part = kept.get(at);
      if (!part) {
        const size = run.add(items[at], depth);
        if (size > pageBytes) {
          const base = take(unused, isIndex);
          part = this.#split(items[at], base, base?.id ?? this.#newId(), depth);
        } else this.#recorded += size;
        if (this.#recorded > room) throw tooLarge();
      }
      if (part) {
        run.drain(add);
        add(part);
      }
      at += part?.count ?? 1;
    }
    run.drain(add);
    return parts;
  }

  /** Gives new pages the ids of those they replace, so that an edit leaves the index as it is. */
  #number(parts: Part[], unused: Set<Part>): Part[] {
    return parts.map((part) => {
      if (part.id !== NEW) return part;
      return this.#write({ ...(part as Page), id: take(unused, isPage)?.id ?? this.#newId() });
    });
  }

  /** The same stored page, over the objects that hold its contents now. */
  #refresh(page: Page, items: readonly unknown[], from: number, depth: number): Page {
    const snapshot: Snapshot = [];
    for (let at = from; at < from + page.count; at++) record(items[at], snapshot, Infinity, depth);
    page.contentsToken ??= {};
    return { ...page, snapshot };
  }

  #newId(): number {
    this.#lastId ??= [...partsById(this.#old).keys()].reduce((a, b) => Math.max(a, b), 0);
    return ++this.#lastId;
  }
}

/** Call it straight after finding the page equal: whether its snapshot should be taken again. */
function isStale({ snapshot }: Page): boolean {
  return foundReplacement() || wasFrozenSince(snapshot);
}

/** Whether the value was frozen after its index was made. */
function needsSeal({ items, kind, value }: Index): boolean {
  return items === undefined && canFreeze(kind) && isFrozen(value);
}

function isPage(part: Part): part is Page {
  return !isIndex(part);
}

function piecesOf(part: Part): string[] {
  return (part as Page).snapshot as string[];
}

/** Removes and returns the first part that passes `test`. */
function take<T extends Part>(parts: Set<Part>, test: (part: Part) => part is T): T | undefined {
  for (const part of parts) if (test(part) && parts.delete(part)) return part;
  return undefined;
}
