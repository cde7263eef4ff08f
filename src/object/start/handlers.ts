import { isOwnDoor } from "../calls/method-door.js";
import { findProperty, HANDLERS } from "./names.js";

/**
 * Tells a tracing tool's copy of one of the library's handlers from a handler of the class's own.
 * Both are put on the object before its constructor's caller is done, but only a copy is assigned
 * after the original was read. The result says whether the platform's calls reach the library's own.
 */
export function watchHandlers(object: object): (name: string) => boolean {
  const copied = new Set<string>();
  for (const name of HANDLERS) {
    const original = findProperty(object, name)?.value;
    if (!isOwnDoor(original)) continue;
    let wasRead = false;
    Object.defineProperty(object, name, {
      configurable: true,
      get() {
        wasRead = true;
        return original;
      },
      set(value: unknown) {
        if (wasRead) copied.add(name);
        Object.defineProperty(object, name, { value, writable: true, enumerable: true });
      },
    });
  }
  return (name) => copied.has(name) || isOwnDoor(Reflect.get(object, name));
}
