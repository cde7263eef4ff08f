import { isOwnDoor } from "../calls/method-door.js";
import { findProperty, HANDLERS } from "./names.js";

/**
 * Tells a tracing tool's copy of one of the library's handlers from a handler of the class's own.
 * Both are put on the object before its constructor's caller is done, but only a copy is assigned
 * after the original was read.
 */
export class Handlers {
  readonly #object: object;
  readonly #copied = new Set<string>();

  constructor(object: object) {
    this.#object = object;
    for (const name of HANDLERS) {
      const original = findProperty(object, name)?.value;
      if (isOwnDoor(original)) this.install(name, original);
    }
  }

  /** Makes one of the library's doors the object's handler. */
  install(name: string, door: unknown): void {
    const [object, copied] = [this.#object, this.#copied];
    let wasRead = false;
    Object.defineProperty(object, name, {
      configurable: true,
      enumerable: false,
      get() {
        wasRead = true;
        return door;
      },
      set(value: unknown) {
        if (wasRead) copied.add(name);
        Object.defineProperty(object, name, { value, writable: true, enumerable: true });
      },
    });
  }

  /** Whether the platform's calls of this handler reach the library's own. */
  isLibrarys(name: string): boolean {
    return this.#copied.has(name) || isOwnDoor(Reflect.get(this.#object, name));
  }
}
