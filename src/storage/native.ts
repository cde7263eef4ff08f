const originals = new WeakMap<object, object>();

/** The platform's own methods of `target`, even after `replaceMethods`. */
export function native<T extends object>(target: T): T {
  let methods = originals.get(target) as T | undefined;
  if (!methods) {
    methods = {} as T;
    for (const key of Object.getOwnPropertyNames(Object.getPrototypeOf(target)) as (keyof T)[]) {
      const member = target[key];
      if (typeof member === "function") methods[key] = member.bind(target);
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
