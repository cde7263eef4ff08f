const originals = new WeakMap<object, object>();

/**
 * The methods that `target` had before `replaceMethods`. It may be a wrapper that inherits from the
 * platform's object, so they are gathered along its whole prototype chain.
 */
export function native<T extends object>(target: T): T {
  let methods = originals.get(target) as T | undefined;
  if (!methods) {
    methods = {} as T;
    for (let owner = target; owner && owner !== Object.prototype; ) {
      for (const key of Object.getOwnPropertyNames(owner) as (keyof T)[]) {
        const member = Object.hasOwn(methods, key) ? undefined : target[key];
        if (typeof member === "function") methods[key] = member.bind(target);
      }
      owner = Object.getPrototypeOf(owner);
    }
    originals.set(target, methods);
  }
  return methods;
}

/** Replaces methods on the platform's object itself, so that every reference to it has them. */
export function replaceMethods<T extends object>(
  target: T,
  methods: { [K in keyof T]?: (...args: never[]) => unknown },
): void {
  native(target);
  for (const [key, value] of Object.entries(methods)) {
    Object.defineProperty(target, key, { value, writable: true, configurable: true });
  }
}
