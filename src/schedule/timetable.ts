import { HyperMap, JOBS, peekValues } from "../object/extension/rows.js";
import type { Extension } from "../object/extension.js";
import { decoding } from "../values/classes.js";
import { copy } from "../values/kinds.js";
import { unpack } from "../values/pack.js";
import type { Job, When } from "./types.js";

// docs/format.md describes this layout. Later releases must read it.

/** `name:<name>` holds the key of that job's record. */
const BY_NAME = "name:";
/** `time:<at>:<serial>` holds a record. A record is never changed, only replaced under a new key. */
const BY_TIME = "time:";

/** A job as it is stored. Times are in milliseconds since 1970. */
export interface JobRecord {
  readonly name: string;
  readonly when: When;
  readonly method: string;
  /** Packed, so that a class which is no longer registered fails its job and no other. */
  readonly args: unknown[];
  readonly tag?: string;
  /** When this run was first due, which is where `every` counts from. */
  readonly due: number;
  /** When to run it: `due` rounded up, or the time of a retry. */
  readonly at: number;
  readonly failures: number;
}

export function argumentsOf({ name, args, tag }: JobRecord): unknown[] {
  return decoding(`Cannot run the job ${JSON.stringify(name)}`, () =>
    unpack({ value: copy(args), tag }),
  );
}

export function toJob(job: JobRecord): Job {
  const { name, when, method, at, failures } = job;
  let args: unknown[];
  try {
    args = argumentsOf(job);
  } catch {
    // The job must still be listed, and reported when it fails.
    args = copy(job.args);
  }
  return { name, when: copy(when), method, args, next: new Date(at), failures };
}

type Rows = Map<string, string | JobRecord> | HyperMap<string, string | JobRecord>;

/** One object's jobs, by name and by time, in a field that commits and rolls back with the user's. */
export class Timetable {
  readonly #owner: Extension;
  /** Orders the jobs of one millisecond as they were set. It starts from the clock at each wake. */
  #serial = 0;

  constructor(owner: Extension) {
    this.#owner = owner;
  }

  /** The field's default. The key-value back end has no HyperMap. */
  empty(): Rows {
    return this.#owner.rows.hasSqlite ? new HyperMap() : new Map();
  }

  get #rows(): Rows {
    return this.#owner.rows.managedFields("Jobs")[JOBS] as Rows;
  }

  /** Changes whenever the job is replaced. */
  keyOf(name: string): string | undefined {
    return this.#rows.get(BY_NAME + name) as string | undefined;
  }

  get(name: string): JobRecord | undefined {
    const key = this.keyOf(name);
    return key === undefined ? undefined : (this.#rows.get(key) as JobRecord);
  }

  put(job: JobRecord): void {
    const rows = this.#rows;
    let key: string;
    do {
      this.#serial = Math.max(this.#serial + 1, Date.now() * 1000);
      key = `${BY_TIME}${digits(job.at)}:${digits(this.#serial)}`;
    } while (rows.has(key));
    this.delete(job.name);
    if (job.tag) this.#owner.rows.raiseFormat();
    rows.set(BY_NAME + job.name, key);
    rows.set(key, job);
  }

  delete(name: string): boolean {
    const key = this.keyOf(name);
    if (key === undefined) return false;
    this.#rows.delete(key);
    return this.#rows.delete(BY_NAME + name);
  }

  first(): JobRecord | undefined {
    return this.#owner.calls.read(() => this.soonest(1)[0]);
  }

  soonest(limit = Infinity): JobRecord[] {
    const rows = this.#rows;
    if (rows instanceof Map) {
      const keys = [...rows.keys()].filter((key) => key.startsWith(BY_TIME)).sort();
      return keys.slice(0, limit).map((key) => rows.get(key) as JobRecord);
    }
    return peekValues(rows, BY_TIME, limit) as JobRecord[];
  }
}

/** Text that sorts as the number does. */
function digits(number: number): string {
  return String(number).padStart(16, "0");
}
