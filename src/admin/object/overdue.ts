import {
  fieldKey,
  isMarked,
  JOBS,
  KIND,
  type MapRow,
  mapPrefix,
  pagePrefix,
  readField,
} from "../../object/extension/rows.js";
import type { Plugin } from "../../object/extension.js";
import type { JobRecord } from "../../schedule/timetable.js";
import { BY_NAME, PENDING_SHELVES, timeInKey } from "../format/jobs.js";
import type { Overdue } from "../protocol.js";
import { putField } from "./field-writer.js";

/** Jobs can be large, so few are read at a time. */
const ROWS_PER_READ = 16;

/** The entries of the Scheduler's field. docs/format.md describes them. */
interface Entries {
  keys(prefix: string): Iterable<string>;
  get(key: string): unknown;
  set(key: string, value: unknown): void;
  delete(key: string): void;
  save(): void;
}

function hyperMapEntries(kv: SyncKvStorage, head: MapRow): Entries {
  const base = mapPrefix(head.id);
  return {
    *keys(prefix) {
      const range: SyncKvListOptions = { prefix: base + prefix, limit: ROWS_PER_READ };
      for (;;) {
        const keys = Array.from(kv.list(range), ([key]) => key);
        for (const key of keys) yield key.slice(base.length);
        if (keys.length < ROWS_PER_READ) return;
        range.startAfter = keys.at(-1) as string;
      }
    },
    get: (key) => kv.get<unknown[]>(base + key)?.[0],
    set(key, value) {
      if (kv.get(base + key) === undefined) head.entries++;
      kv.put(base + key, [value]);
    },
    delete(key) {
      if (kv.delete(base + key)) head.entries--;
    },
    save: () => kv.put(fieldKey(JOBS), head),
  };
}

/** An export from the key-value back end has its jobs in a plain Map. */
function plainEntries(kv: SyncKvStorage): Entries {
  const map = new Map(readField(kv, JOBS) as Map<string, unknown> | undefined);
  return {
    keys: (prefix) => [...map.keys()].filter((key) => key.startsWith(prefix)).sort(),
    get: (key) => map.get(key),
    set: (key, value) => void map.set(key, value),
    delete: (key) => void map.delete(key),
    save() {
      for (const [key] of [...kv.list({ prefix: pagePrefix(JOBS) })]) kv.delete(key);
      putField(kv, JOBS, map, "jobs");
    },
  };
}

function entriesIn(kv: SyncKvStorage): Entries {
  const row = kv.get(fieldKey(JOBS));
  const isHyperMap = isMarked(row) && row[KIND] === "HyperMap";
  return isHyperMap ? hyperMapEntries(kv, row as MapRow) : plainEntries(kv);
}

/** Whether storage has a job that has not given up. */
export function hasPendingJobs(kv: SyncKvStorage): boolean {
  const entries = entriesIn(kv);
  return PENDING_SHELVES.some((shelf) => !Iterator.from(entries.keys(`${shelf}:`)).next().done);
}

/** Keeps the work that an import has brought, and that is past its time, from running at once. */
export class OverdueWork {
  readonly #now = Date.now();
  /** Null to drop it. */
  readonly #until: number | null;

  constructor({ postponeMs }: Overdue) {
    this.#until = postponeMs === undefined ? null : this.#now + postponeMs;
  }

  /** The time that the class's own alarm gets in place of this one. */
  alarm(time: number | null): number | null {
    return time !== null && time <= this.#now ? this.#until : time;
  }

  /** To drop a job that repeats is to skip one run, so it needs the Scheduler's `nextTime`. */
  moveJobs(kv: SyncKvStorage, nextTime: Plugin["nextTime"]): void {
    const entries = entriesIn(kv);
    let serial = 0;
    const put = (job: JobRecord): void => {
      let key: string;
      do key = `time:${digits(job.at)}:${digits(serial++)}`;
      while (entries.get(key) !== undefined);
      entries.set(key, job);
      entries.set(BY_NAME + job.name, key);
    };
    let hasMoved = false;
    for (const shelf of PENDING_SHELVES) {
      for (const key of entries.keys(`${shelf}:`)) {
        if ((timeInKey(key) ?? Infinity) > this.#now) break;
        const job = entries.get(key) as JobRecord;
        hasMoved = true;
        entries.delete(key);
        entries.delete(BY_NAME + job.name);
        const next =
          this.#until === null ? this.#after(job, nextTime) : { ...job, at: this.#until };
        if (next) put(next);
      }
    }
    if (hasMoved) entries.save();
  }

  /** What has the job's name once its overdue runs are left out. */
  #after(job: JobRecord, nextTime: Plugin["nextTime"]): JobRecord | undefined {
    const { successor } = job;
    if (successor) return successor.at > this.#now ? successor : this.#after(successor, nextTime);
    const due = nextTime?.(job.when, job.due);
    return due ? { ...job, due, at: Math.ceil(due), failures: 0, lastError: undefined } : undefined;
  }
}

function digits(number: number): string {
  return String(number).padStart(16, "0");
}
