/** An object on which every name is a method. */
export function methodsOf<T extends object>(call: (name: string, args: unknown[]) => unknown): T {
  return new Proxy({} as T, {
    // It is no thenable, and has nothing for a logger or a serializer to call.
    get: (target, name) =>
      typeof name === "symbol" || name in target || name === "then" || name === "toJSON"
        ? Reflect.get(target, name)
        : (...args: unknown[]) => call(name, args),
  });
}
