import { fault } from "../error.js";
import { STORAGE_METHODS, type Step } from "../protocol.js";

/**
 * A Proxy with `own` members of the library's, and `member(name)` for any other name that an
 * object could have. It is no thenable, and has nothing for a logger or a serializer to call.
 */
export function surface<T>(own: object, member: (name: string) => unknown): T {
  const refuse = (_: object, key: string | symbol): never => {
    const name = String(key);
    const setter = `set${name.charAt(0).toUpperCase()}${name.slice(1)}`;
    throw fault("READ_ONLY", `Cannot assign ${name} on a stub. Use await stub.${setter}(value).`);
  };
  return new Proxy(
    {},
    {
      get(_, key) {
        if (key in own || typeof key === "symbol") return Reflect.get(own, key);
        return key === "then" || key === "toJSON" || key.startsWith("$$") ? undefined : member(key);
      },
      set: refuse,
      deleteProperty: refuse,
    },
  ) as T;
}

/** The methods of `$storage`, each handing its step to `send`. */
export function storageSurface(send: (step: Step) => unknown): object {
  const method = (name: string) => [name, (...args: unknown[]) => send(["storage", name, args])];
  return Object.fromEntries(Object.keys(STORAGE_METHODS).map(method));
}
