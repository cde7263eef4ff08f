import { LIMITS } from "../../limits.js";
import { equalsCopy, isObject, type Kind, kindOf, OBJECT } from "../../values/kinds.js";
import { record } from "../../values/snapshot.js";
import { ABSENT } from "../host.js";
import type { Field } from "./field.js";

/**
 * Whether all that has changed in a field is values that cannot be stored, as after
 * `this.links.home = new URL(…)`. Undoing that takes nothing from any call but the one that made it.
 */
export function hasOnlyBadValues(field: Field): boolean {
  let only = true;
  const values = field.compareWithStored((object, kind, stored) => {
    only &&= !isObject(object) || (kindOf(object) === kind && addsOnlyBad(kind, stored, object));
    return object;
  });
  return only && values.every(([now, stored]) => Object.is(now, stored) || isBad(now));
}

function isBad(value: unknown): boolean {
  try {
    return value !== ABSENT && record(value, [], LIMITS.fieldBytes) > LIMITS.fieldBytes;
  } catch {
    return true;
  }
}

/** Whether the object has its stored items still, apart from bad ones added or put in their place. */
function addsOnlyBad(kind: Kind, stored: readonly unknown[], object: object): boolean {
  const items = kind.items(object);
  // The items of an instance, and bytes, are made anew at each look.
  const same = kind.isClass || kind.binary ? equalsCopy : Object.is;
  // A key and its value are one entry.
  const last = kind === OBJECT || kind.name === "Map" ? 1 : 0;
  let from = 0;
  for (let at = 0; at < items.length; at += last + 1) {
    const isInPlace = from < stored.length && same(items[at], stored[from]);
    const isSame = isInPlace && same(items[at + last], stored[from + last]);
    if (!isSame && !isBad(items[at]) && !isBad(items[at + last])) return false;
    if (isInPlace || items.length - at === stored.length - from) from += last + 1;
  }
  return from === stored.length;
}
