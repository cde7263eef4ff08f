import { fault, type HyperError } from "../../error.js";
import { STORAGE_METHODS, type Step, type StorageMethod } from "../../protocol.js";
import { asFieldValue } from "../../state/fields/fields.js";
import { ABSENT } from "../../state/host.js";
import { expandHyperMap } from "../../state/map/hyper-map.js";
import { isObject } from "../../values/kinds.js";
import { refuseLibraryKey } from "../commit/field-keys.js";
import type { Parts } from "../parts.js";
import { findProperty } from "../start/names.js";
import type { CallParts } from "./calls.js";
import { behindDoor } from "./method-door.js";
import { whenDone } from "./plan.js";

function unreachable(key: string): HyperError {
  return fault(
    "FORBIDDEN",
    `Property ${key} is internal (a hook, a handler or a binding), and no caller may reach it`,
  );
}

function missing(key: string): HyperError {
  return fault("NOT_FOUND", `Property ${key} does not exist`, {
    details: key === "id" ? "The object's id is stub.$id" : "",
  });
}

/** A member's value, unless it is out of a caller's reach. */
function reach(host: Parts, key: string): unknown {
  if (host.members.isInternal(key)) throw unreachable(key);
  const value = host.object[key];
  if (host.members.isHandle(value)) throw unreachable(key);
  return value;
}

function get(host: Parts, key: string): unknown {
  const value = reach(host, key);
  if (!(key in host.object)) throw missing(key);
  if (typeof value !== "function") return expandHyperMap(key, value);
  throw fault("NOT_A_FIELD", `Cannot get method ${key}`, { details: `Call ${key}() instead` });
}

function set(host: Parts, key: string, [value]: unknown[]): unknown {
  const { members } = host;
  if (members.isInternal(key)) throw unreachable(key);
  // Looking at the field and not the accessor leaves it unloaded, so a damaged one can be replaced.
  const field = host.loader.fields.find(key);
  const property = findProperty(host.object, key);
  const current = field?.holder === host.object ? field.value : property?.value;
  if (members.isHandle(current)) throw unreachable(key);
  if (typeof current === "function") {
    throw fault("NOT_A_FIELD", `Cannot set method ${key}`, { details: `Call ${key}() instead` });
  }
  // A field that holds a function is not stored, so this would delete what is.
  if (typeof value === "function" && (field || !property) && !members.transient.includes(key)) {
    throw fault("UNSTORABLE", `Cannot store ${key}: it is a function. Store plain data.`);
  }
  if (!Reflect.set(host.object, key, asFieldValue(field, value))) {
    throw fault("READ_ONLY", `Cannot set ${key}: it has no setter`);
  }
  return field?.wantsMap ? value : host.object[key];
}

/** The field that `setX` sets, if `key` has that form. */
function setterTarget(host: Parts, key: string): string | undefined {
  if (!key.startsWith("set")) return undefined;
  const name = key.slice(3);
  const [initial] = name;
  if (!initial || initial !== initial.toUpperCase()) return undefined;
  const lowered = initial.toLowerCase() + name.slice(initial.length);
  const exists = (one: string): boolean =>
    one in host.object || host.loader.fields.find(one) !== undefined;
  if (exists(lowered)) return lowered;
  const isAcronym = /^[A-Z]{2}[A-Z\d_]*$/.test(name);
  return exists(name) || isAcronym ? name : lowered;
}

function method(host: Parts, key: string, args: unknown[]): unknown {
  const member = reach(host, key);
  if (typeof member === "function") {
    const result = Reflect.apply(behindDoor(member), host.object, args);
    return whenDone(result, (value) => replyOf(key, value));
  }
  if (!(key in host.object)) throw missing(key);
  throw fault("NOT_A_METHOD", `Cannot call property ${key}`, { details: `Await ${key} instead` });
}

function replyOf(key: string, result: unknown): unknown {
  return isObject(result) ? expandHyperMap(`the result of ${key}`, result) : (result ?? null);
}

/** A method, or else the setter of a field. */
function call(host: Parts, key: string, args: unknown[]): unknown {
  const target = setterTarget(host, key);
  if (target === undefined || typeof reach(host, key) === "function")
    return method(host, key, args);
  if (args.length === 1) return set(host, target, args);
  throw fault("BAD_REQUEST", `${key} is no method, and as a setter it takes one value`);
}

function storage(host: Parts, key: string, args: unknown[]): unknown {
  const name = key as StorageMethod;
  // Writes refuse the library's keys by themselves. Only the object may read them.
  if (name === "get") {
    for (const one of [args[0]].flat()) {
      if (one !== "persisted" || !host.loader.fields.find(one)) refuseLibraryKey(one);
    }
  }
  // Inside an atomic batch it would wait for the batch itself.
  if (name === "sync" && host.store.undo.isOpen) return undefined;
  return Reflect.apply(host.ctx.storage[name], host.ctx.storage, args);
}

const OPERATIONS = { get, set, call, method, storage };

/** Runs one checked step that is not a batch. The result may be a promise. */
export function perform(host: Parts, [op, key, args]: Step): unknown {
  return OPERATIONS[op as keyof typeof OPERATIONS](host, key, args);
}

/** Whether the step calls a method of `options.atomic`, which `perform` leaves to its caller. */
export function isAtomicStep({ atomic }: CallParts, [op, key]: Step): boolean {
  return atomic !== undefined && (op === "call" || op === "method") && atomic.has(key);
}

/** A field that equals storage. Reading it runs no user code, so no other needs comparing. */
export function readStored({ loader }: Parts, key: string): { value: unknown } | undefined {
  const field = loader.fields.findClean(key);
  return field && field.value !== ABSENT ? { value: expandHyperMap(key, field.value) } : undefined;
}

/** Refuses anything that `perform` cannot run. */
export function checkStep(step: unknown): asserts step is Step {
  const [op, key, args] = Array.isArray(step) ? step : [];
  let problem: string | undefined;
  if (typeof op !== "string" || !Object.hasOwn(OPERATIONS, op)) {
    problem = `Unknown operation ${isObject(op) ? "" : String(op)}: use "get", "set" or "call"`;
  } else if (typeof key !== "string" || key === "") problem = "The key must be a name";
  else if (!Array.isArray(args)) problem = "The arguments must be an array";
  else if (op === "set" && args.length !== 1) problem = "A set takes one value, as [value]";
  else if (op === "get" && args.length !== 0) problem = "A get takes no arguments";
  else if (op === "storage" && !Object.hasOwn(STORAGE_METHODS, key)) {
    problem = `Unknown storage method ${key}`;
  }
  if (problem) throw fault("BAD_REQUEST", problem);
}
