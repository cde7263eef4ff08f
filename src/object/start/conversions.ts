import { fault, messageOf } from "../../error.js";
import type { Fields } from "../../state/fields/fields.js";
import { HyperMap, keysIn } from "../../state/map/hyper-map.js";
import { JOBS, LAST_MESSAGE, OUTBOX, type Progress } from "../../storage/layout.js";
import { copy, equalsCopy, isObject } from "../../values/kinds.js";
import { pack, unpack } from "../../values/pack.js";
import { findProblem } from "../../values/search.js";
import { record } from "../../values/snapshot.js";
import { isThenable } from "../calls/plan.js";

// The parts of a migration step that go through entries, jobs and messages one by one.

/** What a step's `entries`, `jobs` or `messages` returns to delete the one that it was given. */
export const DROP: unique symbol = Symbol("DROP");

// biome-ignore lint/suspicious/noExplicitAny: no type describes data from before the migration
type Old = any;

/** A call that is still to be made. A step may change both parts. */
export interface StoredCall {
  method: string;
  args: Old[];
}

export interface StoredJob extends StoredCall {
  readonly name: string;
}

export interface StoredMessage extends StoredCall {
  readonly id: number;
  binding: string;
  /** The receiver's name, or its id if it was not reached by name. */
  readonly to: string;
  reply?: StoredCall | undefined;
}

export interface Converters {
  /**
   * By the name of a HyperMap or Map, as `fields` has left it: changes one entry in place, or
   * returns its new value or `DROP`. It works at any size.
   */
  readonly entries?: Readonly<Record<string, (value: Old, key: Old) => unknown>>;
  /** Changes one pending job in place, or returns `DROP`. */
  jobs?(job: StoredJob): unknown;
  /** Changes one waiting message in place, or returns `DROP`. */
  messages?(message: StoredMessage): unknown;
}

/** A Map or a HyperMap. */
type Entries = Pick<Map<Old, Old>, "get" | "delete"> & { set(key: Old, value: Old): unknown };
type Visit = (entries: Entries, key: Old, value: Old) => void;

/** One transaction ends with the entry that reaches either. */
const CHUNK = { entries: 1000, bytes: 2 * 1024 * 1024 };

/** By field, in the order in which they run. */
function visitsOf({ entries = {}, jobs, messages }: Converters): Map<string, Visit> {
  const visits = new Map<string, Visit>();
  for (const [field, convert] of Object.entries(entries)) visits.set(field, entryVisit(convert));
  if (jobs) visits.set(JOBS, jobVisit(jobs));
  if (messages) visits.set(OUTBOX, messageVisit(messages));
  return visits;
}

/** The start of the field after `done`, or of the first. Undefined if the step has no more. */
export function nextField(step: Converters, done?: string): Progress | undefined {
  const fields = [...visitsOf(step).keys()];
  const field = fields[done === undefined ? 0 : fields.indexOf(done) + 1];
  return field === undefined ? undefined : { field };
}

/** Converts the next entries in memory, and gives the progress to store with them. */
export function convertSome(step: Converters, old: Fields, at: Progress): Progress | undefined {
  const { field, after } = at;
  const visit = visitsOf(step).get(field);
  if (!visit) throw new Error(`it was part way through ${field}, and no longer converts that`);
  const entries = old.find(field)?.read() ?? new Map();
  const place = field === JOBS ? "a job" : field === OUTBOX ? "a message" : undefined;
  /** Gives the bytes that the entry now takes in memory. */
  const convert = (map: Entries, key: Old): number => {
    try {
      const before = record(map.get(key), [], Infinity);
      visit(map, key, map.get(key));
      const value = map.get(key);
      // A commit cannot see an instance in a job or message, where it is packed already.
      const tag = value?.tag ?? value?.reply?.tag ?? value?.successor?.tag;
      if (place && tag) old.host.store.raiseFormat();
      return before + record(value, [], Infinity);
    } catch (cause) {
      const where = place ?? `${field}.get(${JSON.stringify(String(key))})`;
      throw new Error(`at ${where}: ${messageOf(cause)}`, { cause });
    }
  };
  if (entries instanceof Map) {
    for (const key of [...entries.keys()]) if (entries.has(key)) convert(entries, key);
  } else if (entries instanceof HyperMap) {
    let [count, bytes] = [0, 0];
    for (const key of keysIn(entries, { startAfter: after })) {
      bytes += convert(entries, key);
      if (++count === CHUNK.entries || bytes >= CHUNK.bytes) return { field, after: key };
    }
  } else throw new TypeError(`${field} is not a HyperMap or a Map. Convert it in fields()`);
  return nextField(step, field);
}

function synchronous(result: unknown): unknown {
  if (!isThenable(result)) return result;
  throw new TypeError("a step must not be async");
}

/**
 * An arrow function with no braces returns what it assigns, as `(seat) => (seat.tags = [])` does.
 * That is a primitive or a part of `whole`, and was not meant to take its place.
 */
function mayBeAssigned(result: unknown, whole: unknown): boolean {
  if (!isObject(result)) return true;
  const isResult = (part: unknown): string | undefined => (part === result ? "found" : undefined);
  return result !== whole && findProblem("", whole, isResult) !== undefined;
}

function entryVisit(convert: (value: Old, key: Old) => unknown): Visit {
  return (entries, key, value) => {
    const before = copy(value);
    const result = synchronous(convert(value, key));
    if (result === DROP) entries.delete(key);
    else if (result === undefined) return;
    else if (!mayBeAssigned(result, value) || equalsCopy(value, before)) entries.set(key, result);
    else {
      const advice = "Use braces, or return a new object";
      throw new TypeError(`it changed the entry and also returned a value. ${advice}`);
    }
  };
}

/** Has `convert` change `shown`. Gives undefined to drop it. */
function converted<T extends StoredCall>(shown: T, convert: (one: T) => unknown): T | undefined {
  const result = synchronous(convert(shown));
  if (result === DROP) return undefined;
  const isReplacement = isObject(result) && "method" in result && !mayBeAssigned(result, shown);
  return isReplacement ? { ...shown, ...result } : shown;
}

/** A stored call with its arguments built, and any `init`, which is packed under the same tag. */
function opened({ method, args, init, tag }: Old): StoredCall & { init?: unknown } {
  const [builtArgs, builtInit] = unpack({ value: copy([args, init]), tag });
  return { method, args: builtArgs, ...(init && { init: builtInit }) };
}

function packed({ method, args, init }: StoredCall & { init?: unknown }): object {
  if (typeof method !== "string" || !Array.isArray(args)) {
    throw fault("BAD_CONFIG", "method must stay a string, and args an array");
  }
  const { value, tag } = pack([args, init]);
  return copy({ method, args: value[0], ...(!!init && { init: value[1] }), ...(tag && { tag }) });
}

// docs/format.md describes the records of jobs and messages, and the other entries beside them.

function jobVisit(convert: (job: StoredJob) => unknown): Visit {
  /** A successor goes with a job that is dropped. Start-up set it, and is about to run again. */
  const rewritten = (stored: Old): object | undefined => {
    const { tag: _, successor, ...rest } = stored;
    const job = converted({ name: rest.name, ...opened(stored) }, convert);
    const next = job && successor && rewritten(successor);
    return job && { ...rest, ...packed(job), ...(next && { successor: next }) };
  };
  return (entries, key, stored) => {
    if (typeof stored !== "object") return;
    const job = rewritten(stored);
    if (job) entries.set(key, job);
    else for (const one of [key, `name:${stored.name}`]) entries.delete(one);
  };
}

function messageVisit(convert: (message: StoredMessage) => unknown): Visit {
  return (entries, key, stored) => {
    if (typeof key !== "number" || stored.listing) return;
    const { tag: _, reply, ...rest } = stored;
    const shown = { id: key, binding: rest.binding, to: rest.name ?? rest.id, ...opened(stored) };
    const message = converted({ ...shown, reply: reply && opened(reply) }, convert);
    if (!message) {
      entries.delete(key);
      entries.set(LAST_MESSAGE, Math.max(entries.get(LAST_MESSAGE) ?? 0, key));
    } else {
      const replying = message.reply && { reply: packed(message.reply) };
      entries.set(key, { ...rest, binding: message.binding, ...packed(message), ...replying });
    }
  };
}
