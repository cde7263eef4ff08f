/** An object on which every name is a method, and the same function each time. */
export function methodsOf<T extends object>(call: (name: string, args: unknown[]) => unknown): T {
  const methods = new Map<string, unknown>();
  const method = (name: string): unknown => {
    if (!methods.has(name)) methods.set(name, (...args: unknown[]) => call(name, args));
    return methods.get(name);
  };
  return new Proxy({} as T, {
    // It is no thenable, and has nothing for a logger or a serializer to call.
    get: (target, name) =>
      typeof name === "symbol" || name in target || name === "then" || name === "toJSON"
        ? Reflect.get(target, name)
        : method(name),
  });
}
