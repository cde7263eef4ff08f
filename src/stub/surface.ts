import { fault } from "../error.js";
import { STORAGE_METHODS, type Step } from "../protocol.js";

const PROBES = [
  "asymmetricMatch",
  "nodeType",
  "tagName",
  "hasAttribute",
  "inspect",
  "_isMockFunction",
];

/** Whether test runners and loggers try this name on any object. */
export function isProbe(name: string): boolean {
  return PROBES.includes(name) || name.startsWith("@@");
}

/** Says what each name on a Proxy stands for. */
export interface Members {
  member(name: string): unknown;
}

function refuse(_: object, key: string | symbol): never {
  const name = String(key);
  const setter = `set${name.charAt(0).toUpperCase()}${name.slice(1)}`;
  throw fault("READ_ONLY", `Cannot assign ${name} on a stub. Use await stub.${setter}(value).`);
}

/** Whether a name may be a member. The rest would make a thenable, or give a logger something to call. */
export function isMemberName(key: string | symbol): key is string {
  return (
    typeof key === "string" &&
    !(key in Object.prototype) &&
    key !== "then" &&
    key !== "toJSON" &&
    !key.startsWith("$$")
  );
}

/** The target of each Proxy. RPC would take one of a plain object, and deliver it with no members. */
class HyperStub {}

/** A Proxy that has any member that an object could have. */
export function surface<T>(members: Members): T {
  const handler: ProxyHandler<object> = {
    get(target, key) {
      return isMemberName(key) ? members.member(key) : Reflect.get(target, key);
    },
    set: refuse,
    deleteProperty: refuse,
  };
  return new Proxy(new HyperStub(), handler) as T;
}

/** The methods of `$storage`, each handing its step to `send`. */
export function storageSurface(send: (step: Step) => unknown): object {
  const method = (name: string) => [name, (...args: unknown[]) => send(["storage", name, args])];
  return Object.fromEntries(Object.keys(STORAGE_METHODS).map(method));
}
