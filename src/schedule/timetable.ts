import { HyperMap, JOBS, keysIn, peekValues } from "../object/extension/rows.js";
import type { Extension } from "../object/extension.js";
import { decoding } from "../values/classes.js";
import { copy } from "../values/kinds.js";
import { unpack } from "../values/pack.js";
import { snapshotOf } from "../values/snapshot.js";
import { JOB_LIMITS } from "./limits.js";
import type { Job, When } from "./types.js";

// docs/format.md describes this layout. Later releases must read it.

/** `name:<name>` holds the key of that job's record. */
const BY_NAME = "name:";

/**
 * `<shelf>:<at>:<serial>` holds a record, which is never changed, only replaced under a new key.
 * Each shelf is in order of time, so jobs that cannot run now never hide one that can.
 *
 * - `time`: it waits for its time.
 * - `ready`: it is concurrent and due, and waits for a place.
 * - `running`: it is concurrent and has started. After a wake, that means it was cut off.
 * - `stalled`: the class lacked its method when it was due.
 * - `failed`: it has given up, and is kept.
 */
export type Shelf = "time" | "ready" | "running" | "stalled" | "failed";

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
  readonly lastError?: string | undefined;
  /** What start-up set under this name while this run was due. It takes over when the run ends. */
  readonly successor?: JobRecord;
}

/** A record, with the shelf that its key names. */
export interface Entry extends JobRecord {
  readonly shelf: Shelf;
}

export function argumentsOf({ name, args, tag }: JobRecord): unknown[] {
  return decoding(`Cannot run the job ${JSON.stringify(name)}`, () =>
    unpack({ value: copy(args), tag }),
  );
}

export function toJob(job: Entry): Job {
  const { name, when, method, at, failures, lastError, shelf } = job;
  let args: unknown[];
  try {
    args = argumentsOf(job);
  } catch {
    // The job must still be listed, and reported when it fails.
    args = copy(job.args);
  }
  return {
    ...{ name, when: copy(when), method, args, next: new Date(at), failures },
    ...(lastError !== undefined && { lastError }),
    ...((shelf === "stalled" || shelf === "failed") && { status: shelf }),
  };
}

/** A job that is as large as a job may be has no room for its error, and is stored without it. */
function toRecord({ shelf: _, lastError, ...job }: Entry): JobRecord {
  if (lastError === undefined) return job;
  const record = { ...job, lastError };
  try {
    snapshotOf([record], JOB_LIMITS.jobBytes, () => new RangeError());
    return record;
  } catch {
    return job;
  }
}

const shelfOf = (key: string): Shelf => key.slice(0, key.indexOf(":")) as Shelf;

type Rows = Map<string, string | JobRecord> | HyperMap<string, string | JobRecord>;

/** One object's jobs, by name and by time, in a field that commits and rolls back with the user's. */
export class Timetable {
  readonly #owner: Extension;
  /** Orders the jobs of one millisecond as they were set. It starts from the clock at each wake. */
  #serial = 0;
  /** False for a shelf that has been empty all this wake, as most are, and need not be read again. */
  readonly #isUsed: Partial<Record<Shelf, boolean>> = {};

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

  get(name: string): Entry | undefined {
    const key = this.keyOf(name);
    if (key === undefined) return undefined;
    return { ...(this.#rows.get(key) as JobRecord), shelf: shelfOf(key) };
  }

  put(job: Entry): void {
    const rows = this.#rows;
    let key: string;
    do {
      this.#serial = Math.max(this.#serial + 1, Date.now() * 1000);
      key = `${job.shelf}:${digits(job.at)}:${digits(this.#serial)}`;
    } while (rows.has(key));
    this.delete(job.name);
    if (job.tag || job.successor?.tag) this.#owner.rows.raiseFormat();
    rows.set(BY_NAME + job.name, key);
    rows.set(key, toRecord(job));
    this.#isUsed[job.shelf] = true;
  }

  delete(name: string): boolean {
    const key = this.keyOf(name);
    if (key === undefined) return false;
    this.#isUsed[shelfOf(key)] = true;
    this.#rows.delete(key);
    return this.#rows.delete(BY_NAME + name);
  }

  /** The first jobs of a shelf. */
  on(shelf: Shelf, limit = Infinity): Entry[] {
    if (this.#isUsed[shelf] === false) return [];
    const [rows, prefix] = [this.#rows, `${shelf}:`];
    let records: unknown[];
    if (rows instanceof Map) {
      const keys = [...rows.keys()].filter((key) => key.startsWith(prefix)).sort();
      records = keys.slice(0, limit).map((key) => rows.get(key));
    } else records = peekValues(rows, prefix, limit);
    this.#isUsed[shelf] ||= records.length > 0;
    return records.map((record) => ({ ...(record as JobRecord), shelf }));
  }

  /** The names of a shelf's jobs that pass `test`. It holds one job in memory at a time. */
  namesOn(shelf: Shelf, test: (job: JobRecord) => boolean): string[] {
    const rows = this.#rows;
    const records =
      rows instanceof Map
        ? this.on(shelf).values()
        : keysIn(rows, { prefix: `${shelf}:` }).map(
            (key) => peekValues(rows, key, 1)[0] as JobRecord,
          );
    return [...records.flatMap((job) => (test(job) ? [job.name] : []))];
  }
}

/** Text that sorts as the number does. */
function digits(number: number): string {
  return String(number).padStart(16, "0");
}
