import { anyRegistered } from "./classes.js";
import {
  ARRAY,
  addProperty,
  DATE,
  equalsCopy,
  isDense,
  isObject,
  type Kind,
  kindOf,
  OBJECT,
  Piece,
  sameBytes,
  strayKey,
} from "./kinds.js";
import { type Packed, USUAL_TAG, unusualTag } from "./pack.js";
import { Seal, type SealedRun } from "./seal.js";
import { droppedKey, Flaw, storableKind } from "./storable.js";

/**
 * What a run of values held at one moment, depth first in one flat array. A primitive takes one
 * slot. An object takes three (itself, its kind, the number of its items), and its items follow.
 * A Piece takes two: a copy of its bytes, and `undefined` in place of a kind. A frozen object
 * may have a Seal there.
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

/** `countEqual` for a run of primitives and frozen objects, or -1 if that has to tell. */
export function countSame(items: readonly unknown[], from: number, run: SealedRun): number {
  const { snapshot, values, open } = run;
  replaced = false;
  edits = undefined;
  for (let at = 0; at < values.length; at++) {
    if (values[at] !== items[from + at]) return -1;
  }
  return isOpenEqual(snapshot, open, 0) ? values.length : -1;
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
  const kind = snapshot[at + 1] as Kind | Seal | undefined;
  if (kind === undefined) {
    return value instanceof Piece && sameBytes(value, known as Piece) ? at + 2 : -1;
  }
  if (value === known) {
    if (kind === OBJECT) return matchProperties(value as Record<string, unknown>, snapshot, at + 2);
    if (kind === ARRAY) return matchArray(value as unknown[], snapshot, at + 2);
    if (kind === DATE && isDateAt(value as Date, snapshot[at + 3])) return at + 4;
    if (kind instanceof Seal) return isOpenEqual(snapshot, kind.open, at) ? at + kind.length : -1;
  }
  return matchAny(value, kind instanceof Seal ? kind.kind : kind, snapshot, at);
}

function matchAny(value: unknown, kind: Kind, snapshot: Snapshot, at: number): number {
  replaced ||= value !== snapshot[at];
  if (kindOf(value) !== kind) return -1;
  if (kind === OBJECT) {
    if (droppedKey(value as object) !== undefined) return -1;
    return matchProperties(value as Record<string, unknown>, snapshot, at + 2);
  }
  if (strayKey(value as object, kind) !== undefined) return -1;
  if (!kind.isClass) return matchItems(kind.items(value), snapshot, at + 2);
  const wasReplaced = replaced;
  const next = matchItems(kind.items(value), snapshot, at + 2);
  replaced = wasReplaced;
  return next;
}

/** Compares the objects at the slots `from + open[i]`, which are still in their frozen parents. */
function isOpenEqual(snapshot: Snapshot, open: readonly number[], from: number): boolean {
  for (let index = 0; index < open.length; index++) {
    const slot = from + (open[index] as number);
    const value = snapshot[slot];
    const isSameDate = snapshot[slot + 1] === DATE && isDateAt(value as Date, snapshot[slot + 3]);
    if (!isSameDate && match(value, snapshot, slot) < 0) return false;
  }
  return true;
}

/** A quick yes for the commonest thing in a record that is not plain. */
function isDateAt(date: Date, time: unknown): boolean {
  for (const _ in date) return false;
  return date.getTime() === time;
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

function matchArray(array: unknown[], snapshot: Snapshot, at: number): number {
  // No loop over the items sees a property that was added by name, or tells a hole from undefined.
  if (array.length !== snapshot[at++] || Object.values(array).length !== array.length) return -1;
  let isSure = false;
  for (let index = 0; index < array.length && at >= 0; index++) {
    const item = array[index];
    if (isSamePrimitive(item, snapshot[at])) at++;
    else {
      if (item === undefined && !isSure && !isDense(array)) return -1;
      isSure ||= item === undefined;
      at = match(item, snapshot, at);
    }
  }
  return at;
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

/** Is given each recorded object with the items that it had, innermost first. Gives what stands for it. */
export type Visit = (value: unknown, kind: Kind, items: readonly unknown[]) => unknown;

/** One pass through a snapshot. With no `visit` it makes copies, in which `tag` marks each instance. */
interface Replay {
  readonly snapshot: Snapshot;
  readonly visit: Visit | undefined;
  readonly tag: string | undefined;
  at: number;
}

/** The recorded values, as `visit` gives them, or with none as new copies. */
function replay(snapshot: Snapshot, visit: Visit | undefined, tag?: string): unknown[] {
  const pass: Replay = { snapshot, visit, tag, at: 0 };
  const values: unknown[] = [];
  while (pass.at < snapshot.length) values.push(replayNext(pass));
  return values;
}

function replayNext(pass: Replay): unknown {
  const { snapshot, visit } = pass;
  const value = snapshot[pass.at++];
  if (!isObject(value)) return value;
  const marked = snapshot[pass.at++] as Kind | Seal | undefined;
  if (!marked) return value;
  const kind = marked instanceof Seal ? marked.kind : marked;
  const count = snapshot[pass.at++] as number;
  // Every write copies its page, and most of a page is plain objects.
  if (kind === OBJECT && !visit) {
    const object = {};
    for (let at = 0; at < count; at += 2) {
      addProperty(object, snapshot[pass.at++] as string, replayNext(pass));
    }
    return object;
  }
  const items: unknown[] = [];
  for (let at = 0; at < count; at++) items.push(replayNext(pass));
  if (visit) return visit(value, kind, items);
  if (kind.isClass) return [pass.tag, kind.name, items[0]];
  return kind === ARRAY ? items : kind.build(items);
}

/** Copies of the recorded values that share nothing and hold no Proxy, so storage cannot refuse them. */
export function rebuild(snapshot: Snapshot): Packed<unknown[]> {
  if (!anyRegistered() || !hasInstance(snapshot)) return { value: replay(snapshot, undefined) };
  const tag = snapshot.includes(USUAL_TAG) ? unusualTag() : USUAL_TAG;
  return { value: replay(snapshot, undefined, tag), tag };
}

function hasInstance(snapshot: Snapshot): boolean {
  for (let at = 0; at < snapshot.length; at++) {
    if (!isObject(snapshot[at])) continue;
    const kind = snapshot[++at] as Kind | undefined;
    if (kind?.isClass) return true;
  }
  return false;
}

/** Puts every object in the snapshot back as it was, and returns the recorded values. */
export function restore(snapshot: Snapshot, visit: Visit = putBack): unknown[] {
  return replay(snapshot, visit);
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
  if (kind.isClass) return equalsCopy(current[0], items[0]);
  return current.length === items.length && current.every((item, at) => Object.is(item, items[at]));
}
