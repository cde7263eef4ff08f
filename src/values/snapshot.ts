import {
  ARRAY,
  addProperty,
  isDense,
  isObject,
  type Kind,
  kindOf,
  OBJECT,
  Piece,
  sameBytes,
  strayKey,
} from "./kinds.js";
import { droppedKey, Flaw, storableKind } from "./storable.js";

/**
 * What a run of values held at one moment, depth first in one flat array. A primitive takes one
 * slot. An object takes three (itself, its kind, the number of its items), and its items follow.
 * A Piece takes two: a copy of its bytes, and `undefined` in place of a kind.
 */
export type Snapshot = unknown[];

const WIDE = /[^\0-\xff]/;

/** The size of a primitive that can be stored, and -1 for anything else. */
export function primitiveSize(value: unknown): number {
  switch (typeof value) {
    case "string":
      // Most strings are short, and not worth a look at their characters.
      return 4 + value.length * (value.length > 16 && WIDE.test(value) ? 2 : 1);
    case "bigint":
      return 8 + value.toString(16).length;
    case "function":
    case "symbol":
      return -1;
    default:
      return isObject(value) ? -1 : 8;
  }
}

/**
 * Adds `value` to a snapshot and returns its size. Past `room` it gives up part way, and returns
 * some larger number. `depth` is how deep the value stands.
 */
export function record(value: unknown, snapshot: Snapshot, room: number, depth = 0): number {
  let size = primitiveSize(value);
  if (size >= 0) {
    snapshot.push(value);
    return size;
  }
  if (value instanceof Piece) {
    if (value.length <= room) snapshot.push(value.slice(), undefined);
    return value.length;
  }
  const kind = storableKind(value, depth);
  const items = kind.items(value);
  size = kind.weight ?? 16;
  snapshot.push(value, kind, items.length);
  for (let at = 0; at < items.length && size <= room; at++) {
    size += record(items[at], snapshot, room - size, depth + 1);
  }
  return size;
}

/** The snapshot and size of one whole value. Throws `tooLarge()` past `room`. */
export function snapshotOf(
  value: unknown,
  room: number,
  tooLarge: () => Error = () => new Flaw("it is too large"),
): { snapshot: Snapshot; size: number } {
  const snapshot: Snapshot = [];
  const size = record(value, snapshot, room);
  if (size > room) throw tooLarge();
  return { snapshot: snapshot.slice(), size };
}

/** Set by `match` when it meets an equal object in the place of the one it knew. */
let replaced = false;

/** Whether the last comparison found equal contents in other objects, so that its snapshot is stale. */
export function foundReplacement(): boolean {
  return replaced;
}

/** How many of the `count` items from `from` on equal those in the snapshot, up to the first that differs. */
export function countEqual(
  items: readonly unknown[],
  from: number,
  count: number,
  snapshot: Snapshot,
): number {
  replaced = false;
  edits = undefined;
  let at = 0;
  for (let done = 0; done < count; done++) {
    at = match(items[from + done], snapshot, at);
    if (at < 0) return done;
  }
  return count;
}

export function isEqual(value: unknown, snapshot: Snapshot): boolean {
  return countEqual([value], 0, 1, snapshot) === 1;
}

/** While `revise` runs: the slots where `match` found another primitive, and that primitive. */
let edits: [at: number, value: unknown][] | undefined;

/**
 * The shortcut for the commonest change. If a value differs from its snapshot in primitives
 * alone, or not at all, gives its snapshot now and how much it grew, with no second walk.
 */
export function revise(
  value: unknown,
  snapshot: Snapshot,
): { snapshot: Snapshot; growth: number } | undefined {
  replaced = false;
  edits = [];
  const at = match(value, snapshot, 0);
  if (at < 0 || (replaced && edits.length > 0)) return undefined;
  const revised = edits.length > 0 ? snapshot.slice() : snapshot;
  let growth = 0;
  for (const [slot, now] of edits) {
    growth += primitiveSize(now) - primitiveSize(revised[slot]);
    revised[slot] = now;
  }
  return { snapshot: revised, growth };
}

/**
 * Compares `value` with the one recorded at `at`. Returns the slot after it, or -1.
 * Every call runs this over all that is loaded, so objects and arrays have loops of their own.
 */
function match(value: unknown, snapshot: Snapshot, at: number): number {
  const known = snapshot[at];
  if (typeof known !== "object" || known === null) {
    if (Object.is(known, value)) return at + 1;
    if (!edits || primitiveSize(value) < 0) return -1;
    edits.push([at, value]);
    return at + 1;
  }
  const kind = snapshot[at + 1] as Kind | undefined;
  if (kind === undefined) {
    return value instanceof Piece && sameBytes(value, known as Piece) ? at + 2 : -1;
  }
  if (value !== known) {
    if (kindOf(value) !== kind) return -1;
    if (kind === OBJECT && droppedKey(value as object) !== undefined) return -1;
    replaced = true;
  }
  if (kind === OBJECT) return matchProperties(value as Record<string, unknown>, snapshot, at + 2);
  if (kind === ARRAY) {
    // Holes read as undefined, and no loop over the items sees a property added by name.
    return isDense(value as unknown[]) ? matchItems(value as unknown[], snapshot, at + 2) : -1;
  }
  if (kindOf(value) !== kind || strayKey(value as object, kind) !== undefined) return -1;
  return matchItems(kind.items(value), snapshot, at + 2);
}

/** `at` is the slot of their count, here and in `matchItems`. */
function matchProperties(value: Record<string, unknown>, snapshot: Snapshot, at: number): number {
  let left = snapshot[at++] as number;
  for (const key in value) {
    if (left === 0 || snapshot[at++] !== key) return -1;
    left -= 2;
    const item = value[key];
    at = isSamePrimitive(item, snapshot[at]) ? at + 1 : match(item, snapshot, at);
    if (at < 0) return -1;
  }
  return left === 0 ? at : -1;
}

function matchItems(items: readonly unknown[], snapshot: Snapshot, at: number): number {
  if (items.length !== snapshot[at++]) return -1;
  for (let index = 0; index < items.length && at >= 0; index++) {
    const item = items[index];
    at = isSamePrimitive(item, snapshot[at]) ? at + 1 : match(item, snapshot, at);
  }
  return at;
}

/** A quick yes for the common types. Each comparison sees one type, which the compiler can inline. */
function isSamePrimitive(a: unknown, b: unknown): boolean {
  if (typeof a === "string") return typeof b === "string" && a === b;
  if (typeof a === "number") return typeof b === "number" && Object.is(a, b);
  return a === true ? b === true : a === false && b === false;
}

/** The recorded values: the same objects put back `inPlace`, or new ones. */
function replay(snapshot: Snapshot, inPlace: boolean): unknown[] {
  let at = 0;
  const next = (): unknown => {
    const value = snapshot[at++];
    if (!isObject(value)) return value;
    const kind = snapshot[at++] as Kind | undefined;
    if (!kind) return value;
    let left = snapshot[at++] as number;
    // Every write copies its page, and most of a page is plain objects.
    if (kind === OBJECT && !inPlace) {
      const object = {};
      for (; left > 0; left -= 2) addProperty(object, snapshot[at++] as string, next());
      return object;
    }
    const items: unknown[] = [];
    for (; left > 0; left--) items.push(next());
    if (inPlace) return putBack(value, kind, items);
    return kind === ARRAY ? items : kind.build(items);
  };
  const values: unknown[] = [];
  while (at < snapshot.length) values.push(next());
  return values;
}

/** Copies of the recorded values that share nothing and hold no Proxy, so storage cannot refuse them. */
export function rebuild(snapshot: Snapshot): unknown[] {
  return replay(snapshot, false);
}

/** Puts every object in the snapshot back as it was, and returns the recorded values. */
export function restore(snapshot: Snapshot): unknown[] {
  return replay(snapshot, true);
}

/** `value` with these items again: in place, unless it has since been frozen or detached. */
export function putBack(value: unknown, kind: Kind, items: readonly unknown[]): unknown {
  if (!isObject(value)) return value;
  try {
    if (holds(value, kind, items)) return value;
    if (kind.refill && Object.isExtensible(value)) {
      if (!kind.binary) {
        for (const key of Reflect.ownKeys({ ...value })) Reflect.deleteProperty(value, key);
      }
      kind.refill(value, items);
      if (kindOf(value) === kind) return value;
    }
  } catch {
    // A new value takes its place.
  }
  return kind.build(items);
}

function holds(value: object, kind: Kind, items: readonly unknown[]): boolean {
  if (kind.binary || kindOf(value) !== kind) return false;
  if ((kind === OBJECT ? droppedKey(value) : strayKey(value, kind)) !== undefined) return false;
  const current = kind.items(value);
  return current.length === items.length && current.every((item, at) => Object.is(item, items[at]));
}
