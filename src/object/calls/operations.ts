import { fault, type HyperError } from "../../error.js";
import { STORAGE_METHODS, type Step, type StorageMethod } from "../../protocol.js";
import { incoming } from "../../state/fields/fields.js";
import { portable } from "../../state/map/hyper-map.js";
import { isObject } from "../../values/kinds.js";
import { refuseLibraryKey } from "../commit/field-keys.js";
import type { Core } from "../core.js";
import { findProperty } from "../start/names.js";

type Instance = Record<string, unknown>;

function instanceOf(core: Core): Instance {
  return core.object as unknown as Instance;
}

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
function reach(core: Core, key: string): unknown {
  if (core.members.isInternal(key)) throw unreachable(key);
  const value = instanceOf(core)[key];
  if (core.members.isHandle(value)) throw unreachable(key);
  return value;
}

function get(core: Core, key: string): unknown {
  const value = reach(core, key);
  if (!(key in core.object)) throw missing(key);
  if (typeof value !== "function") return portable(key, value);
  throw fault("NOT_A_FIELD", `Cannot get method ${key}`, { details: `Call ${key}() instead` });
}

function set(core: Core, key: string, [value]: unknown[]): unknown {
  const { members } = core;
  if (members.isInternal(key)) throw unreachable(key);
  // Looking at the field and not the accessor leaves it unloaded, so a damaged one can be replaced.
  const field = core.fields.find(key);
  const property = findProperty(core.object, key);
  const current = field?.holder === core.object ? field.value : property?.value;
  if (members.isHandle(current)) throw unreachable(key);
  if (typeof current === "function") {
    throw fault("NOT_A_FIELD", `Cannot set method ${key}`, { details: `Call ${key}() instead` });
  }
  // A field that holds a function is not stored, so this would delete what is.
  if (typeof value === "function" && (field || !property) && !members.transient.includes(key)) {
    throw fault("UNSTORABLE", `Cannot store ${key}: it is a function. Store plain data.`);
  }
  if (!Reflect.set(core.object, key, incoming(field, value))) {
    throw fault("READ_ONLY", `Cannot set ${key}: it has no setter`);
  }
  return field?.wantsMap ? value : instanceOf(core)[key];
}

/** The field that `setX` sets, if `key` has that form. */
function setterTarget(core: Core, key: string): string | undefined {
  const [initial = ""] = key.slice(3);
  if (!key.startsWith("set") || !initial || initial !== initial.toUpperCase()) return undefined;
  const name = key.slice(3);
  const lowered = initial.toLowerCase() + name.slice(initial.length);
  const exists = (one: string): boolean =>
    one in core.object || core.fields.find(one) !== undefined;
  if (exists(lowered)) return lowered;
  const isAcronym = /^[A-Z]{2}[A-Z\d_]*$/.test(name);
  return exists(name) || isAcronym ? name : lowered;
}

function call(core: Core, key: string, args: unknown[]): unknown {
  const method = reach(core, key);
  if (typeof method === "function") {
    const reply = (result: unknown): unknown => portable(`the result of ${key}`, result) ?? null;
    const result = Reflect.apply(method, core.object, args);
    return isThenable(result) ? Promise.resolve(result).then(reply) : reply(result);
  }
  const target = setterTarget(core, key);
  if (target !== undefined) {
    if (args.length === 1) return set(core, target, args);
    throw fault("BAD_REQUEST", `${key} is no method, and as a setter it takes one value`);
  }
  if (!(key in core.object)) throw missing(key);
  throw fault("NOT_A_METHOD", `Cannot call property ${key}`, { details: `Await ${key} instead` });
}

function storage(core: Core, key: string, args: unknown[]): unknown {
  const method = key as StorageMethod;
  // Writes refuse the library's keys by themselves. Only the object may read them.
  if (method === "get") {
    for (const one of [args[0]].flat()) {
      if (one !== "persisted" || !core.fields.find(one)) refuseLibraryKey(one);
    }
  }
  if (method === "sync") return core.sync();
  return Reflect.apply(core.ctx.storage[method], core.ctx.storage, args);
}

const OPERATIONS = { get, set, call, storage };

/** Runs one checked step that is not a batch. The result may be a promise. */
export function perform(core: Core, [op, key, args]: Step): unknown {
  return OPERATIONS[op as keyof typeof OPERATIONS](core, key, args);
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

export function onlyReads([op, key]: Step): boolean {
  return op === "get" || (op === "storage" && STORAGE_METHODS[key as StorageMethod]);
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return Object(value) === value && typeof (value as PromiseLike<unknown>).then === "function";
}
