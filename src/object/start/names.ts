import { fault, type HyperError } from "../../error.js";
import { PREFIX } from "../../storage/layout.js";

/** The methods that the platform calls. */
export const HANDLERS = [
  "fetch",
  "connect",
  "alarm",
  "webSocketMessage",
  "webSocketClose",
  "webSocketError",
] as const;

/** Methods for the library and the object itself to call. */
export const HOOKS = [
  "initialize",
  "load",
  "persist",
  "transaction",
  "onStart",
  "onCreate",
] as const;

/** The properties that the base class sets. */
export const PROPERTIES = ["ctx", "env", "state", "storage", "router"] as const;

/** What no caller may reach. */
export type Internal =
  (typeof HANDLERS)[number] | (typeof HOOKS)[number] | (typeof PROPERTIES)[number] | "__hyper";

const INTERNALS = new Set<string>([...HANDLERS, ...HOOKS, ...PROPERTIES, "__hyper"]);

export function isInternal(name: string): boolean {
  return INTERNALS.has(name) || name in Object.prototype || name.startsWith(PREFIX);
}

/** Whether no field may have this name. */
export function isReserved(name: string): boolean {
  return isInternal(name) || name === "toObject" || name === "destroy" || name === "reset";
}

export function reserved(className: string, name: string): HyperError {
  return fault(
    "RESERVED_NAME",
    `${className}.${name} cannot be used: "${name}" is a reserved name. Rename it.`,
  );
}

/** The property of this name on `object` or its prototypes. */
export function findProperty(object: object | null, name: string): PropertyDescriptor | undefined {
  if (!object) return undefined;
  return (
    Object.getOwnPropertyDescriptor(object, name) ??
    findProperty(Object.getPrototypeOf(object), name)
  );
}

export function defineHidden(object: object, key: PropertyKey, value: unknown): void {
  Object.defineProperty(object, key, {
    value,
    writable: true,
    enumerable: false,
    configurable: true,
  });
}
