import { DurableObject } from "cloudflare:workers";
import type { Core } from "../core.js";

/** An own property rather than a WeakMap, so that it is found through a tracing Proxy too. */
export const CORE: unique symbol = Symbol("core");

/** The machinery of an object that extends HyperDurable. */
export function coreOf(object: object): Core {
  return (object as { [CORE]: Core })[CORE];
}

type Method = (this: unknown, ...args: unknown[]) => unknown;

/** Methods that enter the object by themselves, so as to answer even when it takes no calls. */
export const SELF_ENTERING: WeakSet<object> = new WeakSet();

/** Makes `method` an entry. */
export function wrap(method: Method, key: PropertyKey): Method {
  if (SELF_ENTERING.has(method)) return method;
  const { entry } = {
    entry(this: unknown, ...args: unknown[]): unknown {
      const core = coreOf(Object(this));
      const work = (): unknown => method.apply(this, args);
      return core ? core.enter(work, key) : work();
    },
  };
  const { prototype: _, ...properties } = Object.getOwnPropertyDescriptors(method);
  return Object.defineProperties(entry, properties);
}

const wrapped = new WeakSet<object>();

/** Makes an entry of each method and accessor on a prototype chain, once for each class. */
export function wrapPrototypes(prototype: object): void {
  if (prototype === DurableObject.prototype || wrapped.has(prototype)) return;
  wrapped.add(prototype);
  for (const key of Reflect.ownKeys(prototype)) {
    if (key === "constructor" || key === "__hyper") continue;
    const property = Object.getOwnPropertyDescriptor(prototype, key) as PropertyDescriptor;
    for (const slot of ["value", "get", "set"] as const) {
      if (typeof property[slot] === "function") property[slot] = wrap(property[slot], key);
    }
    Object.defineProperty(prototype, key, property);
  }
  wrapPrototypes(Object.getPrototypeOf(prototype));
}
