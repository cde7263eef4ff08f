import { fault, type HyperError } from "../../error.js";
import { STORAGE_METHODS, type Step, type StorageMethod } from "../../protocol.js";
import { type Fields, incoming } from "../../state/fields/fields.js";
import { ABSENT } from "../../state/host.js";
import { expandHyperMap } from "../../state/map/hyper-map.js";
import { isObject } from "../../values/kinds.js";
import { refuseLibraryKey } from "../commit/field-keys.js";
import type { Members } from "../start/members.js";
import { findProperty } from "../start/names.js";
import { whenDone } from "./plan.js";

type Instance = Record<string, unknown>;

export interface OperationHost {
  readonly object: Instance;
  readonly members: Members;
  readonly storage: DurableObjectStorage;
  fields(): Fields;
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
function reach(host: OperationHost, key: string): unknown {
  if (host.members.isInternal(key)) throw unreachable(key);
  const value = host.object[key];
  if (host.members.isHandle(value)) throw unreachable(key);
  return value;
}

function get(host: OperationHost, key: string): unknown {
  const value = reach(host, key);
  if (!(key in host.object)) throw missing(key);
  if (typeof value !== "function") return expandHyperMap(key, value);
  throw fault("NOT_A_FIELD", `Cannot get method ${key}`, { details: `Call ${key}() instead` });
}

function set(host: OperationHost, key: string, [value]: unknown[]): unknown {
  const { members } = host;
  if (members.isInternal(key)) throw unreachable(key);
  // Looking at the field and not the accessor leaves it unloaded, so a damaged one can be replaced.
  const field = host.fields().find(key);
  const property = findProperty(host.object, key);
  const current = field?.holder === host.object ? field.value : property?.value;
  if (members.isHandle(current)) throw unreachable(key);
  if (typeof current === "function") {
    throw fault("NOT_A_FIELD", `Cannot set method ${key}`, { details: `Call ${key}() instead` });
  }
  // A field that holds a function is not stored, so this would delete what is.
  if (typeof value === "function" && (field || !property) && !members.isTransient(key)) {
    throw fault("UNSTORABLE", `Cannot store ${key}: it is a function. Store plain data.`);
  }
  if (!Reflect.set(host.object, key, incoming(field, value))) {
    throw fault("READ_ONLY", `Cannot set ${key}: it has no setter`);
  }
  return field?.wantsMap ? value : host.object[key];
}

/** The field that `setX` sets, if `key` has that form. */
function setterTarget(host: OperationHost, key: string): string | undefined {
  const [initial = ""] = key.slice(3);
  if (!key.startsWith("set") || !initial || initial !== initial.toUpperCase()) return undefined;
  const name = key.slice(3);
  const lowered = initial.toLowerCase() + name.slice(initial.length);
  const exists = (one: string): boolean =>
    one in host.object || host.fields().find(one) !== undefined;
  if (exists(lowered)) return lowered;
  const isAcronym = /^[A-Z]{2}[A-Z\d_]*$/.test(name);
  return exists(name) || isAcronym ? name : lowered;
}

function method(host: OperationHost, key: string, args: unknown[]): unknown {
  const member = reach(host, key);
  if (typeof member === "function") {
    const result = Reflect.apply(member, host.object, args);
    return whenDone(result, (value) => expandHyperMap(`the result of ${key}`, value) ?? null);
  }
  if (!(key in host.object)) throw missing(key);
  throw fault("NOT_A_METHOD", `Cannot call property ${key}`, { details: `Await ${key} instead` });
}

/** A method, or else the setter of a field. */
function call(host: OperationHost, key: string, args: unknown[]): unknown {
  const target = setterTarget(host, key);
  if (target === undefined || typeof reach(host, key) === "function")
    return method(host, key, args);
  if (args.length === 1) return set(host, target, args);
  throw fault("BAD_REQUEST", `${key} is no method, and as a setter it takes one value`);
}

function storage(host: OperationHost, key: string, args: unknown[]): unknown {
  const name = key as StorageMethod;
  // Writes refuse the library's keys by themselves. Only the object may read them.
  if (name === "get") {
    for (const one of [args[0]].flat()) {
      if (one !== "persisted" || !host.fields().find(one)) refuseLibraryKey(one);
    }
  }
  // Inside an atomic batch it would wait for the batch itself.
  if (name === "sync" && host.fields().host.store.inAnyTransaction) return undefined;
  return Reflect.apply(host.storage[name], host.storage, args);
}

const OPERATIONS = { get, set, call, method, storage };

/** What a caller can ask of one object's members. */
export class Operations {
  readonly #host: OperationHost;

  constructor(host: OperationHost) {
    this.#host = host;
  }

  /** Runs one checked step that is not a batch. The result may be a promise. */
  perform([op, key, args]: Step): unknown {
    return OPERATIONS[op as keyof typeof OPERATIONS](this.#host, key, args);
  }

  /** A field that equals storage. Reading it runs no user code, so no other needs comparing. */
  readStored(key: string): { value: unknown } | undefined {
    const field = this.#host.fields().findClean(key);
    return field && field.value !== ABSENT
      ? { value: expandHyperMap(key, field.value) }
      : undefined;
  }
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
