import { fault, HyperError, messageOf } from "../error.js";
import { LIMITS } from "../limits.js";
import { ARRAY, isObject, type Kind, kindOf, OBJECT, strayKey, stubs } from "./kinds.js";

/** Thrown from deep in a walk, which keeps no path. `explain` finds the path afterwards. */
export class Flaw extends Error {}

/** The kind of a value with items. Throws if storage would lose part of the value itself. */
export function storableKind(value: unknown, depth: number): Kind {
  const kind = kindOf(value);
  if (!kind) {
    if (!isObject(value)) throw new Flaw(`it is a ${typeof value}`);
    if (stubs.has(value)) throw new Flaw("it is a typed stub or namespace, not data");
    if (Reflect.get(value, Symbol.toStringTag) === "HyperMap") {
      throw new Flaw("it is a HyperMap, which must be a field itself");
    }
    throw new Flaw(
      `it is an instance of ${classNameOf(value)}, and storage would drop its methods`,
    );
  }
  if (!isObject(value)) return kind;
  if (depth >= LIMITS.depth) throw new Flaw(`it is nested more than ${LIMITS.depth} levels deep`);
  const stray = kind === OBJECT ? droppedKey(value) : strayKey(value, kind);
  if (stray !== undefined) throw new Flaw(`storage would drop its property ${String(stray)}`);
  return kind;
}

export function classNameOf(value: object): string {
  return value.constructor?.name || "a class";
}

const lookUpGetter = Reflect.get(Object.prototype, "__lookupGetter__") as (key: string) => unknown;

/** A getter, or a key that is a symbol. The disposer that RPC adds to a result is not data. */
export function droppedKey(value: object): string | symbol | undefined {
  for (const key in value) if (lookUpGetter.call(value, key)) return key;
  for (const key of Object.getOwnPropertySymbols(value)) {
    if (key !== Symbol.dispose && Object.prototype.propertyIsEnumerable.call(value, key))
      return key;
  }
  return undefined;
}

/** Turns what a walk over `value` threw into an error that gives the path and the fix. */
export function explain(path: string, value: unknown, thrown: unknown): HyperError {
  const flaw = findFlaw(path, value, [], new Set());
  if (!flaw && thrown instanceof HyperError) return thrown;
  return fault(
    "UNSTORABLE",
    `Cannot store ${flaw ?? `${path}: ${messageOf(thrown)}`}. Store plain data, call registerClass, or keep it out of storage with a #private field or \`options.transient\`.`,
  );
}

function findFlaw(
  path: string,
  value: unknown,
  ancestors: unknown[],
  seen: Set<unknown>,
): string | undefined {
  if (Object(value) !== value && typeof value !== "symbol") return undefined;
  if (ancestors.includes(value)) return `${path}: it contains itself, and a cycle has no end`;
  if (seen.has(value)) return undefined;
  seen.add(value);
  try {
    const kind = storableKind(value, ancestors.length);
    const items = kind.binary ? [] : kind.items(value);
    const inner = [...ancestors, value];
    for (let at = 0; at < items.length; at++) {
      const flaw = findFlaw(path + stepTo(kind, items, at), items[at], inner, seen);
      if (flaw) return flaw;
    }
    return undefined;
  } catch (error) {
    return `${path}: ${messageOf(error)}`;
  }
}

/** How code would reach the item at `at`. */
export function stepTo(kind: Kind, items: readonly unknown[], at: number): string {
  if (kind.isClass) return "(encoded)";
  if (kind === ARRAY || kind.name === "Set") return `[${at}]`;
  if (kind.keeps?.length) return `.${kind.keeps[at]}`;
  const key = items[at - 1];
  const text = typeof key === "string" ? JSON.stringify(key) : isObject(key) ? "…" : String(key);
  if (kind.name === "Map") return at % 2 ? `.get(${text})` : `.keys()[${at / 2}]`;
  return /^"[A-Za-z_$][\w$]*"$/.test(text) ? `.${key}` : `[${text}]`;
}
