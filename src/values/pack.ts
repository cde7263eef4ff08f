import { anyRegistered, requireKind } from "./classes.js";
import { ARRAY, isObject, type Kind, kindOf, rebuild } from "./kinds.js";

// Storage and RPC carry no instance, so each goes as `[tag, kind, encoded]`. The tag travels apart
// from the value, and no array of the value's own starts with it, so no data can pass for an instance.

export const USUAL_TAG = "__hyper:class";

export function unusualTag(): string {
  return `${USUAL_TAG}:${crypto.randomUUID()}`;
}

export interface Packed<T = unknown> {
  readonly value: T;
  /** Absent if the value holds no instance, and is as it was. */
  readonly tag?: string | undefined;
}

type Replace = (value: object, kind: Kind, items: readonly unknown[]) => unknown;

/** `value` with what `replace` gives for any object in it, innermost first. The rest is shared. */
function replaceAll(value: unknown, replace: Replace, seen = new Map<unknown, unknown>()): unknown {
  const kind = isObject(value) ? kindOf(value) : undefined;
  if (!kind || kind.binary) return value;
  if (seen.has(value)) return seen.get(value);
  seen.set(value, value);
  const items = kind.items(value);
  let changed: unknown[] | undefined;
  for (let at = 0; at < items.length; at++) {
    const item = isObject(items[at]) ? replaceAll(items[at], replace, seen) : items[at];
    if (Object.is(item, items[at])) continue;
    changed ??= [...items];
    changed[at] = item;
  }
  const result =
    replace(value as object, kind, changed ?? items) ??
    (changed && rebuild(kind, changed)) ??
    value;
  seen.set(value, result);
  return result;
}

export function pack<T>(value: T, tag = USUAL_TAG): Packed<T> {
  if (!anyRegistered() || !isObject(value)) return { value };
  let isTaken = false;
  const packed = replaceAll(value, (_, kind, items) => {
    isTaken ||= kind === ARRAY && items[0] === tag;
    return kind.isClass ? [tag, kind.name, items[0]] : undefined;
  });
  if (packed === value) return { value };
  return isTaken ? pack(value, unusualTag()) : { value: packed as T, tag };
}

/** Throws `UNKNOWN_CLASS` for an instance that cannot be built. */
export function unpack<T>(
  { value, tag }: Packed<T>,
  build = (name: string, encoded: unknown): unknown => requireKind(name).build([encoded]),
): T {
  if (tag === undefined) return value;
  return replaceAll(value, (_, kind, [first, name, encoded]) =>
    kind === ARRAY && first === tag ? build(String(name), encoded) : undefined,
  ) as T;
}
