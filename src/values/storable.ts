import { fault, HyperError, messageOf } from "../error.js";
import { LIMITS } from "../limits.js";
import { isObject, type Kind, kindOf, OBJECT, strayKey, stubs } from "./kinds.js";
import { type Check, findProblem } from "./search.js";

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

const FOR_A_FIELD =
  "Store plain data, call registerClass, or keep it out of storage with a #private field or `options.transient`.";

/** The fix for a value that is stored on its way to another object, and is no field. */
export const PLAIN_DATA = "Send plain data, or call registerClass on both sides.";

/** Turns what a walk over `value` threw into an error that gives the path and the fix. */
export function explain(
  path: string,
  value: unknown,
  thrown: unknown,
  fix = FOR_A_FIELD,
): HyperError {
  const flaw = findProblem(path, value, whyUnstorable);
  if (!flaw && thrown instanceof HyperError) return thrown;
  return fault("UNSTORABLE", `Cannot store ${flaw ?? `${path}: ${messageOf(thrown)}`}. ${fix}`);
}

const whyUnstorable: Check = (value, _, ancestors) => {
  if (ancestors.includes(value)) return "it contains itself, and a cycle has no end";
  try {
    // The `encode` of a registered class may throw too.
    storableKind(value, ancestors.length).items(value);
    return undefined;
  } catch (error) {
    return messageOf(error);
  }
};
