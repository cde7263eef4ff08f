/**
 * What can be stored. Each kind of value reads as a flat list of items and is built from one, and
 * comparing, copying, restoring and paging all work on those lists.
 */
export interface Kind<T = unknown> {
  /** Stored in the index of a paged value. */
  readonly name: string;
  /** Text and bytes are cut into pieces of at most `pieceBytes`. */
  items(value: T, pieceBytes?: number): readonly unknown[];
  build(items: readonly unknown[]): T;
  /** Puts `items` into an existing value. */
  refill?(value: T, items: readonly unknown[]): void;
  /** The only properties that storage keeps. Absent where it keeps all. */
  readonly keeps?: readonly string[];
  /** Its items are Pieces. */
  readonly binary?: boolean;
  /** A registered class, whose one item is made anew each time and so has no identity. */
  readonly isClass?: boolean;
  /** What an empty one counts toward the size limits, if more than most. */
  readonly weight?: number;
}

/** A window on bytes that a typed array or a buffer owns. It has contents but no identity. */
export class Piece extends Uint8Array<ArrayBufferLike> {}

export function pieceOf(bytes: ArrayBufferView): Piece {
  return new Piece(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

export function sameBytes(a: Piece, b: Piece): boolean {
  if (a.length !== b.length) return false;
  const words = (a.byteOffset | b.byteOffset) % 4 === 0 ? a.length >> 2 : 0;
  if (words > 0) {
    const wordsA = new Int32Array(a.buffer, a.byteOffset, words);
    const wordsB = new Int32Array(b.buffer, b.byteOffset, words);
    for (let at = 0; at < words; at++) if (wordsA[at] !== wordsB[at]) return false;
  }
  for (let at = words * 4; at < a.length; at++) if (a[at] !== b[at]) return false;
  return true;
}

type Dictionary = Record<string, unknown>;

export function isObject(value: unknown): value is object {
  return typeof value === "object" && value !== null;
}

/** A kind that is built by filling an empty one. */
function fillable<T>(
  name: string,
  empty: () => T,
  items: Kind<T>["items"],
  fill: (value: T, items: readonly unknown[]) => void,
  more?: Partial<Kind<T>>,
): Kind<T> {
  const build = (contents: readonly unknown[]): T => {
    const value = empty();
    fill(value, contents);
    return value;
  };
  return { name, items, build, refill: fill, ...more };
}

function properties(value: object, items: unknown[] = []): unknown[] {
  for (const key of Object.keys(value)) items.push(key, (value as Dictionary)[key]);
  return items;
}

export function addProperty(target: object, key: string, value: unknown): void {
  if (key !== "__proto__") (target as Dictionary)[key] = value;
  else {
    const plain = { value, writable: true, enumerable: true, configurable: true };
    Object.defineProperty(target, key, plain);
  }
}

function addProperties(target: object, items: readonly unknown[], from = 0): void {
  for (let at = from; at < items.length; at += 2) {
    addProperty(target, items[at] as string, items[at + 1]);
  }
}

export const OBJECT: Kind<object> = fillable(
  "Object",
  () => ({}),
  (value) => properties(value),
  addProperties,
  { weight: 32 },
);

export const ARRAY: Kind<unknown[]> = fillable<unknown[]>(
  "Array",
  () => [],
  (value) => value,
  (value, items) => {
    value.length = 0;
    for (const item of items) value.push(item);
  },
);

/** An array with holes or with named properties. */
export const SPARSE_ARRAY: Kind<unknown[]> = fillable<unknown[]>(
  "SparseArray",
  () => [],
  (value) => properties(value, [value.length]),
  (value, items) => {
    value.length = items[0] as number;
    addProperties(value, items, 1);
  },
);

export function isDense(array: unknown[]): boolean {
  // Object.values is several times faster than Object.keys here. The counts also agree when there
  // are as many names as holes, but then the last key is a name.
  return (
    Object.values(array).length === array.length &&
    (!array.includes(undefined) || Object.keys(array).at(-1) === `${array.length - 1}`)
  );
}

const MAP = fillable(
  "Map",
  () => new Map<unknown, unknown>(),
  (value) => {
    const items: unknown[] = [];
    value.forEach((item, key) => void items.push(key, item));
    return items;
  },
  (value, items) => {
    value.clear();
    for (let at = 0; at < items.length; at += 2) value.set(items[at], items[at + 1]);
  },
  { keeps: [], weight: 48 },
);

const SET = fillable(
  "Set",
  () => new Set<unknown>(),
  (value) => [...value],
  (value, items) => {
    value.clear();
    for (const item of items) value.add(item);
  },
  { keeps: [], weight: 48 },
);

export const DATE: Kind<Date> = fillable(
  "Date",
  () => new Date(),
  (value) => [value.getTime()],
  (value, [time]) => value.setTime(time as number),
  { keeps: [] },
);

const REGEXP: Kind<RegExp> = {
  name: "RegExp",
  items: (value) => [value.source, value.flags],
  build: ([source, flags]) => new RegExp(source as string, flags as string),
  keeps: [],
};

const ERROR_KEYS = ["message", "stack", "cause"] as const;

function errorKind(Type: new () => Error): Kind<Error> {
  return fillable(
    Type.name,
    () => new Type(),
    (error) => ERROR_KEYS.filter((key) => key in error).map((key) => error[key]),
    (error, items) => {
      delete error.cause;
      items.forEach((value, at) => {
        const hidden = { value, writable: true, enumerable: false, configurable: true };
        Object.defineProperty(error, ERROR_KEYS[at] as string, hidden);
      });
    },
    { keeps: ERROR_KEYS, weight: 64 },
  );
}

function cut<T>(length: number, step: number, take: (from: number, to: number) => T): T[] {
  const pieces: T[] = [];
  for (let at = 0; at < length; at += step) pieces.push(take(at, Math.min(at + step, length)));
  return pieces;
}

type Binary = ArrayBuffer | ArrayBufferView;

function binaryKind(name: string, view: (buffer: ArrayBuffer) => Binary): Kind<Binary> {
  const bytesOf = (value: Binary): Piece =>
    ArrayBuffer.isView(value) ? pieceOf(value) : new Piece(value);
  const lengthOf = (pieces: readonly unknown[]): number =>
    (pieces as Piece[]).reduce((sum, piece) => sum + piece.length, 0);
  const fill = (value: Binary, pieces: readonly unknown[]): Binary => {
    const bytes = bytesOf(value);
    if (bytes.length !== lengthOf(pieces)) throw new RangeError("The buffer was resized");
    let at = 0;
    for (const piece of pieces as Piece[]) {
      bytes.set(piece, at);
      at += piece.length;
    }
    return value;
  };
  return {
    name,
    items(value, pieceBytes = Infinity) {
      const bytes = bytesOf(value);
      return cut(bytes.length, pieceBytes, (from, to) => bytes.subarray(from, to));
    },
    build: (pieces) => fill(view(new ArrayBuffer(lengthOf(pieces))), pieces),
    refill: fill,
    binary: true,
    weight: 112,
  };
}

function textKind<T>(name: string, parse: (text: string) => T): Kind<T> {
  return {
    name,
    items(value, pieceBytes = Infinity) {
      const text = String(value);
      return cut(text.length, pieceBytes / 2, (from, to) => text.slice(from, to));
    },
    build: (pieces) => parse(pieces.join("")),
  };
}

export const STRING: Kind<string> = textKind("String", String);
const BIGINT = textKind("BigInt", BigInt);

const VIEWS = [
  Int8Array,
  Uint8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  globalThis.Float16Array,
  Float32Array,
  Float64Array,
  BigInt64Array,
  BigUint64Array,
  DataView,
  // The client shares this file, and not every browser has Float16Array.
].filter(Boolean) as (new (
  buffer: ArrayBuffer,
) => ArrayBufferView)[];

const ERRORS = [Error, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];

const BY_PROTOTYPE = new Map<object | null, Kind>([
  [null, OBJECT],
  [Map.prototype, MAP],
  [Set.prototype, SET],
  [Date.prototype, DATE],
  [RegExp.prototype, REGEXP],
  [ArrayBuffer.prototype, binaryKind("ArrayBuffer", (buffer) => buffer)],
  ...VIEWS.map((View) => [View.prototype, binaryKind(View.name, (b) => new View(b))] as const),
  ...ERRORS.map((Type) => [Type.prototype, errorKind(Type)] as const),
]);

/** The typed stubs and namespaces. */
export const stubs: WeakSet<object> = new WeakSet();

/** The kind of a value that has items, unless storage would lose its class. */
export function kindOf(value: unknown): Kind | undefined {
  if (!isObject(value)) {
    return typeof value === "string" ? STRING : typeof value === "bigint" ? BIGINT : undefined;
  }
  const prototype = Object.getPrototypeOf(value);
  if (prototype === Object.prototype) return OBJECT;
  if (prototype === Array.prototype) return isDense(value as unknown[]) ? ARRAY : SPARSE_ARRAY;
  // Fake timers in a test put a subclass in Date's place.
  return prototype === Date.prototype ? DATE : BY_PROTOTYPE.get(prototype);
}

/** Adds a row to the table, for a registered class. */
export function addKind(prototype: object, kind: Kind): void {
  BY_PROTOTYPE.set(prototype, kind);
}

export function kindOfPrototype(prototype: object): Kind | undefined {
  if (prototype === Object.prototype) return OBJECT;
  return prototype === Array.prototype ? ARRAY : BY_PROTOTYPE.get(prototype);
}

export function kindNamed(name: string): Kind | undefined {
  const kinds: Kind[] = [ARRAY, SPARSE_ARRAY, STRING, BIGINT, ...BY_PROTOTYPE.values()];
  return kinds.find((kind) => kind.name === name);
}

/** A property that was added to a value whose kind has no room for it. */
export function strayKey(value: object, { keeps }: Kind): string | undefined {
  if (keeps) for (const key in value) if (!keeps.includes(key)) return key;
  return undefined;
}

/** `kind.build`, for a list of items that the caller has made and has no more use for. */
export function rebuild(kind: Kind, items: readonly unknown[]): unknown {
  return kind === ARRAY ? items : kind.build(items);
}

interface Copying {
  readonly ancestors: object[];
  /** The copy of each object so far, if an object that stands in two places is to be copied once. */
  readonly copies: Map<object, unknown> | undefined;
  hasCycle: boolean;
}

/**
 * A deep copy. Whatever cannot be stored, a cycle too, stays as it is. An object that stood in two
 * places becomes two, as in storage. With `keepShared` it stays one, as over RPC, and a value with
 * a cycle is not copied at all, since that would change its shape.
 */
export function copy<T>(value: T, options?: { keepShared: boolean }): T {
  if (!isObject(value)) return value;
  const copies = options?.keepShared ? new Map<object, unknown>() : undefined;
  const copying: Copying = { ancestors: [], copies, hasCycle: false };
  const copied = copyPart(value, copying) as T;
  return copies && copying.hasCycle ? value : copied;
}

function copyPart(value: unknown, copying: Copying): unknown {
  if (!isObject(value)) return value;
  const { ancestors, copies } = copying;
  const kind = kindOf(value);
  if (!kind || strayKey(value, kind) !== undefined) return value;
  if (copies?.has(value)) return copies.get(value);
  if (ancestors.includes(value)) {
    copying.hasCycle = true;
    return value;
  }
  ancestors.push(value);
  const given = kind.items(value);
  const items = kind.binary ? given : given.map((item) => copyPart(item, copying));
  ancestors.pop();
  const copied = rebuild(kind, items);
  copies?.set(value, copied);
  return copied;
}

/** Whether `value` still equals the `copy` that was made of it. */
export function equalsCopy(value: unknown, copied: unknown): boolean {
  if (Object.is(value, copied)) return true;
  if (value instanceof Piece) return copied instanceof Piece && sameBytes(value, copied);
  const kind = isObject(value) ? kindOf(value) : undefined;
  if (!kind || kind !== kindOf(copied)) return false;
  const [items, copies] = [kind.items(value), kind.items(copied)];
  return items.length === copies.length && items.every((item, at) => equalsCopy(item, copies[at]));
}
