import { LIMITS } from "../../limits.js";
import { requireKind } from "../../values/classes.js";
import { ARRAY, isObject, type Kind, kindOf, OBJECT, Piece } from "../../values/kinds.js";
import { type Packed, unpack } from "../../values/pack.js";
import { storableKind } from "../../values/storable.js";
import type { Quote } from "./long-text.js";

// Any storable value as JSON that a person can read. What JSON lacks is `{ "$<kind>": … }`.
// docs/export-format.md describes it, and later releases must read it.

/** A stored instance that is not built, so that reading it needs no class. */
class StoredInstance {
  readonly kind: Kind;

  constructor(name: string, encoded: unknown) {
    this.kind = { name, isClass: true, items: () => [encoded], build: () => this };
  }
}

export function withStoredInstances<T>(packed: Packed<T>): T {
  return unpack(packed, (name, encoded) => new StoredInstance(name, encoded));
}

export function kindOfStored(value: unknown): Kind | undefined {
  return value instanceof StoredInstance ? value.kind : kindOf(value);
}

function isTag(keys: readonly unknown[]): boolean {
  return keys.length === 1 && (keys[0] as string).startsWith("$");
}

/** Throws a message to follow a colon, for a value that the notation would not keep whole. */
export function stringify(value: unknown, depth = 0, quote: Quote = JSON.stringify): string {
  if (typeof value === "string") return quote(value);
  if (typeof value === "number") {
    if (Object.is(value, -0)) return '{"$number":"-0"}';
    return Number.isFinite(value) ? `${value}` : `{"$number":"${value}"}`;
  }
  if (value === null || typeof value === "boolean") return `${value}`;
  if (value === undefined) return '{"$undefined":true}';
  if (typeof value === "bigint") return `{"$BigInt":"${value}"}`;
  const kind = value instanceof StoredInstance ? value.kind : storableKind(value, depth);
  const tagged = (payload: string): string => `{${JSON.stringify(`$${kind.name}`)}:${payload}}`;
  if (kind.binary)
    return tagged(`"${(kind.items(value)[0] as Piece | undefined)?.toBase64() ?? ""}"`);
  if (kind.name === "Date") return tagged(JSON.stringify(value));
  const parts = kind.items(value);
  const isPlain = kind === OBJECT && !(parts.length === 2 && isTag(Object.keys(value)));
  const items = parts.map((item, at) =>
    isPlain && at % 2 === 0 ? JSON.stringify(item) : stringify(item, depth + 1, quote),
  );
  if (kind === ARRAY) return `[${items}]`;
  if (isPlain) {
    return `{${pairs(items, (key, item) => `${key}:${item}`)}}`;
  }
  if (kind.name === "Map") return tagged(`[${pairs(items, (key, item) => `[${key},${item}]`)}]`);
  return tagged(kind.isClass ? `${items[0]}` : `[${items}]`);
}

function pairs(items: string[], join: (key?: string, item?: string) => string): string[] {
  const joined: string[] = [];
  for (let at = 0; at < items.length; at += 2) joined.push(join(items[at], items[at + 1]));
  return joined;
}

/** A value that is JSON, and not the notation. */
export class NotationError extends Error {
  /** From the top of the value down to the fault. */
  path = "";
}

/** The value that parsed JSON stands for. It may change `json`. */
export function revive(json: unknown, depth = 0): unknown {
  if (!isObject(json)) {
    if (json === Infinity || json === -Infinity) throw new NotationError("a number is too large");
    return json;
  }
  // A tag takes up to three levels of JSON for one of the value.
  if (depth > 3 * LIMITS.depth) throw new NotationError("it is nested too deeply");
  const parent = json as Record<string | number, unknown>;
  const keys = Array.isArray(json) ? undefined : Object.keys(json);
  const count = (keys ?? (json as unknown[])).length;
  for (let at = 0; at < count; at++) {
    const key = keys?.[at] ?? at;
    try {
      parent[key] = revive(parent[key], depth + 1);
    } catch (error) {
      if (error instanceof NotationError && error.path.length < 200) {
        error.path = (keys ? `.${key}` : `[${key}]`) + error.path;
      }
      throw error;
    }
  }
  if (!keys || !isTag(keys)) return json;
  const tag = keys[0] as string;
  try {
    return build(tag.slice(1), parent[tag]);
  } catch (cause) {
    throw new NotationError(`${tag.slice(0, 80)} is wrong: ${(cause as Error).message}`, { cause });
  }
}

function need(isMet: boolean, what: string): asserts isMet {
  if (!isMet) throw new TypeError(`it takes ${what}`);
}

const ISO_TIME = /^[+-]?\d{4,6}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d))?$/;

/** The kinds whose payload is not simply their items. */
const BUILDERS: Record<string, (payload: unknown) => unknown> = {
  undefined: () => undefined,
  number(text) {
    need(
      ["NaN", "Infinity", "-Infinity", "-0"].includes(text as string),
      '"NaN", "Infinity" or "-0"',
    );
    return Number(text);
  },
  BigInt(text) {
    need(typeof text === "string" && /^-?\d+$/.test(text), "digits, as a string");
    return BigInt(text);
  },
  textBytes(text) {
    need(typeof text === "string", "base64");
    const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
    return decoder.decode(Uint8Array.fromBase64(text));
  },
  Date(text) {
    if (text === null) return new Date(Number.NaN);
    const isTime = typeof text === "string" && ISO_TIME.test(text);
    // The 30th of February would roll over into March.
    const day = isTime ? text.split(/[T ]/)[0] : "";
    const exists = isTime && new Date(day as string).toJSON()?.startsWith(day as string);
    need(exists && !Number.isNaN(Date.parse(text)), 'a time such as "2030-01-31T09:00:00Z"');
    return new Date(text as string);
  },
  Map(entries) {
    const isPair = (entry: unknown): boolean => Array.isArray(entry) && entry.length === 2;
    need(Array.isArray(entries) && entries.every(isPair), "a list of [key, value]");
    return new Map(entries);
  },
};

function build(name: string, payload: unknown): unknown {
  if (Object.hasOwn(BUILDERS, name)) return BUILDERS[name]?.(payload);
  const kind = requireKind(name);
  if (kind.isClass) return kind.build([payload]);
  if (kind.binary) {
    need(typeof payload === "string", "base64");
    return kind.build([new Piece(Uint8Array.fromBase64(payload).buffer)]);
  }
  need(Array.isArray(payload), "a list");
  checkItems(kind, payload, 0);
  checkCount(kind, payload.length);
  return kind.build(payload);
}

/** Refuses items that a value of this kind could not have, from its item number `from` on. */
export function checkItems(kind: Kind, items: readonly unknown[], from: number): void {
  const keyParity = kind === OBJECT ? 0 : kind.name === "SparseArray" ? 1 : undefined;
  const isText = ["String", "BigInt", "RegExp"].includes(kind.name);
  items.forEach((item, index) => {
    const at = from + index;
    if (kind.binary) need(item instanceof Uint8Array, "bytes");
    else if (isText || at % 2 === keyParity) need(typeof item === "string", "text there");
    else if (keyParity === 1 && at === 0) need(item === Number(item) >>> 0, "a length first");
  });
}

export function checkCount(kind: Kind, count: number): void {
  const isKeyed = kind === OBJECT || kind.name === "Map";
  if (isKeyed || kind.name === "SparseArray")
    need(count % 2 === (isKeyed ? 0 : 1), "a value for each key");
  else if (kind.isClass) need(count === 1, "one item");
  else if (kind.keeps?.length) need(count <= kind.keeps.length, `${kind.keeps.join(", ")}`);
}
