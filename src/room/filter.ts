import { LIMITS } from "../limits.js";
import { isObject, kindOf } from "../values/kinds.js";

/**
 * Whether `payload` contains `filter`: each of an object's properties, each of an array's items in
 * any order, and so on at any depth. A filter that is undefined asks for nothing.
 */
export function contains(payload: unknown, filter: unknown): boolean {
  if (!isObject(filter)) return filter === undefined || payload === filter;
  if (!isObject(payload) || Array.isArray(payload) !== Array.isArray(filter)) return false;
  if (Array.isArray(filter)) {
    return filter.every((wanted) => (payload as unknown[]).some((item) => contains(item, wanted)));
  }
  return Object.entries(filter).every(([key, wanted]) =>
    contains(Object.hasOwn(payload, key) ? Reflect.get(payload, key) : undefined, wanted),
  );
}

/** A Date or a Map has no properties to compare, so as a filter it would match too much. */
export function isFilter(filter: unknown, depth = 0): boolean {
  if (!isObject(filter)) return true;
  const name = kindOf(filter)?.name;
  if ((name !== "Object" && name !== "Array") || depth > LIMITS.depth) return false;
  return Object.values(filter).every((part) => isFilter(part, depth + 1));
}
