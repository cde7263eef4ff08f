import { copy, isObject, kindOf } from "./kinds.js";

/**
 * A value's contents as one flat list, which `equalsCopy` can compare with a later one. Unlike a
 * snapshot it takes any value, even one that cannot be stored, and it lists each object once.
 */
export function outlineOf(value: unknown): unknown[] {
  const outline: unknown[] = [];
  const numbers = new Map<unknown, number>([[value, 0]]);
  for (const part of numbers.keys()) {
    const items = itemsOf(part);
    outline.push(items ? kindOf(part)?.name : kindOf(part)?.binary ? copy(part) : part);
    for (const item of items ?? []) {
      if (isObject(item) && !numbers.has(item)) numbers.set(item, numbers.size);
      outline.push(isObject(item) ? [numbers.get(item)] : item);
    }
  }
  return outline;
}

function itemsOf(value: unknown): readonly unknown[] | undefined {
  try {
    const kind = kindOf(value);
    return isObject(value) && !kind?.binary ? kind?.items(value) : undefined;
  } catch {
    // A getter or an `encode` has thrown, so the object counts by its identity.
    return undefined;
  }
}
