import { isObject, type Kind } from "../../values/kinds.js";
import { canFreeze, type SealedRun, seal } from "../../values/seal.js";
import { primitiveSize, restore, type Snapshot, type Visit } from "../../values/snapshot.js";

// A field's snapshot has the shape of its rows. Parts never change, so a transaction can keep the
// old ones to go back to. The part under the field's own key has the id 0.

/** A run of items in one row, or a small field whole. */
export interface Page {
  readonly id: number;
  readonly count: number;
  readonly size: number;
  readonly snapshot: Snapshot;
  /** The snapshot as of its last sealing. A change to primitives alone leaves the seals true. */
  sealed?: Snapshot;
  /** A quicker way to compare it, which counts only while its snapshot is the page's. */
  run?: SealedRun | undefined;
  /** Pages that share this token have equal contents, held by different objects. */
  contentsToken?: object;
}

/** One value that is too large for a row. */
export interface Index {
  readonly id: number;
  readonly count: 1;
  readonly size: number;
  readonly value: unknown;
  readonly kind: Kind;
  readonly parts: readonly Part[];
  /** The value's items, once it is frozen and they can no longer change. */
  items?: readonly unknown[] | undefined;
}

export type Part = Page | Index;

export function isIndex(part: Part | undefined): part is Index {
  return part !== undefined && "parts" in part;
}

export function indexOf(id: number, value: unknown, kind: Kind, parts: readonly Part[]): Index {
  const sum = parts.reduce((total, part) => total + part.size, kind.weight ?? 16);
  // Cutting text into pieces must not count as growth.
  const size = isObject(value) ? sum : Math.min(sum, primitiveSize(value));
  return { id, count: 1, size, value, kind, parts, items: undefined };
}

/** `part` and all below it, by id. */
export function partsById(
  part: Part | undefined,
  all = new Map<number, Part>(),
): Map<number, Part> {
  if (part) all.set(part.id, part);
  if (isIndex(part)) for (const inner of part.parts) partsById(inner, all);
  return all;
}

/** Goes through the part's objects with the items that they had, and returns its own. */
export function restorePart(part: Part, visit: Visit): unknown[] {
  if (!isIndex(part)) return restore(part.snapshot, visit);
  const items = part.parts.flatMap((inner) => restorePart(inner, visit));
  return [visit(part.value, part.kind, items)];
}

/** Seals the parts that are new, which must equal their values. With `freeze`, freezes all below the top. */
export function sealParts(part: Part, freeze: boolean): void {
  const isTop = part.id === 0;
  if (!isIndex(part)) {
    if (part.sealed === part.snapshot) return;
    part.sealed = part.snapshot;
    part.run = seal(part.snapshot, freeze ? Number(isTop) : Infinity);
    return;
  }
  for (const inner of part.parts) sealParts(inner, freeze);
  if (!canFreeze(part.kind)) return;
  if (freeze && !isTop) Object.freeze(part.value);
  if (isFrozen(part.value)) part.items ??= part.kind.items(part.value);
}

/** The quick question first: asking a large array whether it is frozen is slow. */
export function isFrozen(value: unknown): boolean {
  return !Object.isExtensible(value) && Object.isFrozen(value);
}
