import type { Field } from "../../state/fields/field.js";
import type { Fields } from "../../state/fields/fields.js";
import { isIndex } from "../../state/pages/parts.js";
import { ARRAY, copy, equalsCopy, isObject, kindOf } from "../../values/kinds.js";
import { isEqual, record } from "../../values/snapshot.js";

/**
 * Call it before a rollback, and its result after. That tells whether all that was undone is a
 * value that cannot be stored, assigned to `field` or appended to a list in it. Then no call lost
 * anything but the one that put it there.
 */
export function watchFlaw(fields: Fields, field: Field | undefined): (() => boolean) | undefined {
  if (!field || field.last.entries || fields.changed().length > 1) return undefined;
  const { value, last } = field;
  const isOldIntact =
    !last.part || (!isIndex(last.part) && isEqual(last.value, last.part.snapshot));
  if (value !== last.value && isOldIntact && isUnstorable(value)) return () => true;
  const undone = copy(value);
  return () => onlyAppendsFlaws(undone, field.value);
}

function isUnstorable(value: unknown): boolean {
  try {
    record(value, [], Infinity);
    return false;
  } catch {
    return true;
  }
}

function onlyAppendsFlaws(undone: unknown, restored: unknown): boolean {
  const kind = isObject(undone) ? kindOf(undone) : undefined;
  if (!kind || kind.binary || kind !== kindOf(restored)) return equalsCopy(undone, restored);
  const [items, kept] = [kind.items(undone), kind.items(restored)];
  const added = items.slice(kept.length);
  if (items.length < kept.length || (added.length > 0 && kind !== ARRAY)) return false;
  return added.every(isUnstorable) && kept.every((item, at) => onlyAppendsFlaws(items[at], item));
}
