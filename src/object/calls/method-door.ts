import { DurableObject, RpcTarget } from "cloudflare:workers";
import { isCommitFailure } from "../commit/refusals.js";
import { errorResponse } from "../router.js";
import { HANDLERS } from "../start/names.js";
import type { Calls } from "./calls.js";
import type { CallPlan } from "./plan.js";

// The door for raw RPC and the platform's handlers, which call the object's methods directly.

/** An own property rather than a WeakMap, so that it is found through a tracing Proxy too. */
export const CALLS: unique symbol = Symbol("calls");

/** The calls of the object that returned each RpcTarget. */
const owners = new WeakMap<object, Calls>();

type Method = (this: unknown, ...args: unknown[]) => unknown;

/** For each function that is a door already, the user's code behind it. */
const doors = new WeakMap<object, object>();

/** The code behind a door, for a call that has been admitted by another. */
export function behindDoor<F extends object>(method: F): F {
  return (doors.get(method) ?? method) as F;
}

/** Marks a method that calls `Calls.run` by itself, so as to answer even when it is not admitted. */
export function markAsDoor(method: object): void {
  doors.set(method, method);
  Reflect.set(method, OWN_DOOR, true);
}

/** Unlike its identity, a mark shows through a tracing Proxy. */
const OWN_DOOR = Symbol("own door");

export function isOwnDoor(method: unknown): boolean {
  return OWN_DOOR in Object(method);
}

/** The method as it must run. Only a method of the object itself has a `name` here. */
function asAtomic(
  calls: Calls,
  method: Method,
  name: string | undefined,
  isInner: boolean,
): Method {
  const { atomic } = calls.parts;
  if (!atomic || name === undefined) return method;
  return function (...args) {
    return atomic.apply(name, method, () => Reflect.apply(method, this, args), isInner);
  };
}

function enter(
  calls: Calls,
  admission: CallPlan["admission"],
  method: Method,
  self: unknown,
  args: unknown[],
  name?: string,
): unknown {
  if (calls.isInner(admission)) {
    return calls.runInner(asAtomic(calls, method, name, true), self, args);
  }
  return calls.run({
    origin: "unknown",
    admission,
    work() {
      return Reflect.apply(asAtomic(calls, method, name, false), self, args);
    },
    args,
    handsOut: true,
  });
}

/** The caller of `fetch` expects a reply, even when the call is refused or its commit fails. */
async function answer(
  calls: Calls,
  method: Method,
  self: unknown,
  args: unknown[],
): Promise<unknown> {
  let isAdmitted = false;
  const fetch = async (): Promise<unknown> => {
    isAdmitted = true;
    return await Reflect.apply(method, self, args);
  };
  try {
    return await enter(calls, "at once", fetch, self, args);
  } catch (error) {
    if (isAdmitted && !isCommitFailure(error)) throw error;
    calls.parts.report(error, "fetch", "route");
    return errorResponse(error);
  }
}

function wrapMethod(method: Method, key: PropertyKey): Method {
  if (doors.has(method)) return method;
  const { door } = {
    door(this: unknown, ...args: unknown[]): unknown {
      const own = (this as { [CALLS]?: Calls } | undefined)?.[CALLS];
      if (own && key === "fetch") return answer(own, method, this, args);
      const calls = own ?? owners.get(this as object);
      if (!calls) return Reflect.apply(method, this, args);
      if (!own) return enter(calls, "none", method, this, args);
      return enter(own, "at once", method, this, args, typeof key === "string" ? key : undefined);
    },
  };
  const { prototype: _, ...properties } = Object.getOwnPropertyDescriptors(method);
  doors.set(door, method);
  return Object.defineProperties(door, properties);
}

const wrapped = new WeakSet<object>();

/** Makes a door of each method and accessor on a prototype chain, once for each class. */
function wrapPrototypes(prototype: object, only?: readonly PropertyKey[]): void {
  const isPlatform = prototype === DurableObject.prototype || prototype === RpcTarget.prototype;
  if (isPlatform || wrapped.has(prototype)) return;
  if (!only) wrapped.add(prototype);
  for (const key of Reflect.ownKeys(prototype)) {
    if (key === "constructor" || key === "__hyper" || (only && !only.includes(key))) continue;
    const property = Object.getOwnPropertyDescriptor(prototype, key) as PropertyDescriptor;
    for (const slot of ["value", "get", "set"] as const) {
      if (typeof property[slot] === "function") property[slot] = wrapMethod(property[slot], key);
    }
    Reflect.defineProperty(prototype, key, property);
  }
  wrapPrototypes(Object.getPrototypeOf(prototype), only);
}

/**
 * Makes doors of an object's methods. A tracing tool that has wrapped `ctx` goes on to wrap the
 * methods when the constructor returns, but leaves out any that have changed by then. So under such
 * a tool, all but the handlers, which the platform takes at once, wait until start-up begins.
 */
export function wrapClassOf(object: object, ctx: DurableObjectState): void {
  const prototype = Object.getPrototypeOf(object);
  const isWrapped =
    "storage" in Object.getPrototypeOf(ctx) && Object.hasOwn(ctx, "blockConcurrencyWhile");
  wrapPrototypes(prototype, isWrapped ? HANDLERS : undefined);
  if (isWrapped) void ctx.blockConcurrencyWhile(async () => wrapPrototypes(prototype));
}

/** Makes each call of the target's methods a call of the object that returned it. */
export function adoptTarget(target: RpcTarget, calls: Calls): void {
  owners.set(target, calls);
  wrapPrototypes(Object.getPrototypeOf(target));
}

/** A Proxy, so that the function keeps its properties. A class is left as it is. */
function intercept(
  fn: Method,
  apply: (fn: Method, self: unknown, args: unknown[]) => unknown,
): Method {
  const isClass = Object.getOwnPropertyDescriptor(fn, "prototype")?.writable === false;
  if (isClass || doors.has(fn)) return fn;
  const door = new Proxy(fn, { apply });
  doors.set(door, fn);
  return door;
}

/** For a function that a call returns. */
export function wrapHandedOut(fn: Method, calls: Calls): Method {
  return intercept(fn, (...call) => enter(calls, "none", ...call));
}

/** For a function that a field holds. RPC cannot reach one, so only a handler is ever outermost. */
export function wrapOwnFunction(fn: Method, name: string, calls: Calls): Method {
  if (name === "fetch") return intercept(fn, (...call) => answer(calls, ...call));
  const isHandler = (HANDLERS as readonly string[]).includes(name);
  if (isHandler) return intercept(fn, (...call) => enter(calls, "at once", ...call));
  return intercept(fn, (_, ...call) => calls.runInner(asAtomic(calls, fn, name, true), ...call));
}
