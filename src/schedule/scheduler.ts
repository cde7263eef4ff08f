import { type Alarm, shareAlarm } from "../alarm/alarm.js";
import { checkInteger, fault } from "../error.js";
import { JOBS } from "../object/extension/rows.js";
import {
  type Extension,
  extend,
  type HANDLE,
  type MethodName,
  type Mirror,
} from "../object/extension.js";
import { copy, equalsCopy } from "../values/kinds.js";
import { pack } from "../values/pack.js";
import { isEqual, type Snapshot, snapshotOf } from "../values/snapshot.js";
import { explain } from "../values/storable.js";
import { JOB_LIMITS } from "./limits.js";
import { checkSettings, settingsOf } from "./options.js";
import { Runner } from "./runner.js";
import { type Entry, type JobRecord, Timetable, toJob } from "./timetable.js";
import type { ArgumentsOf, Job, SchedulerOptions, When } from "./types.js";
import { checkWhen, firstTime, nextTime, refusal, repeatAlike } from "./when.js";

declare const OWNER: unique symbol;

/**
 * Many named jobs on an object's one alarm. Jobs are stored with the object's fields, so they
 * commit and roll back with them. Each runs at least once.
 *
 * @example
 * export class Session extends HyperDurable<Env> {
 *   jobs = new Scheduler(this);
 *   touch() { this.jobs.set("expire", { in: 60_000 }, "destroy"); }
 * }
 */
export class Scheduler<Owner extends object = object> {
  declare readonly [HANDLE]: true;
  declare readonly [OWNER]: Owner;
  readonly #extension: Extension;
  readonly #timetable: Timetable;
  readonly #alarm: Alarm;

  /** Create it in a field or the constructor of a class that extends HyperDurable. */
  constructor(owner: Owner, options: SchedulerOptions<NoInfer<keyof Owner>> = {}) {
    const extension = extend(owner);
    if (!extension) {
      throw fault("BAD_CONFIG", "Write new Scheduler(this), in a class that extends HyperDurable.");
    }
    const timetable = new Timetable(extension);
    const settings = settingsOf(options);
    const runner = new Runner(extension, timetable, settings, () => alarm.update());
    const alarm: Alarm = shareAlarm(extension, {
      field: JOBS,
      needsStart: true,
      next: () => runner.agenda.nextAlarm(),
      ring: (info) => runner.runDue(info?.isRetry === true),
    });
    this.#extension = extension;
    this.#timetable = timetable;
    this.#alarm = alarm;
    extension.use({
      handles: [this],
      fields: { [JOBS]: timetable.empty() },
      nextTime,
      start() {
        if (alarm.users.filter(({ field }) => field === JOBS).length > 1) {
          throw fault("BAD_CONFIG", `${extension.className} has two Schedulers. Keep one of them.`);
        }
        checkSettings(settings, extension);
      },
    });
  }

  /**
   * Runs `method` with a copy of `args`, in place of any job of this name. A job whose `every` or
   * `cron` has not changed keeps its next time, and start-up replaces no job that is due, so it is
   * safe to call in `onStart`. There the due job runs first, and the new one then takes its name.
   * `{ in }` counts from now, so to set such a job only once, ask `get` first.
   */
  set<T, Name extends MethodName<T>>(
    this: { readonly [OWNER]: Mirror<T> },
    name: string,
    when: When,
    method: Name,
    ...args: ArgumentsOf<T[Name]>
  ): void;
  set(name: string, given: When, method: string, ...args: unknown[]): void {
    this.#alarm.checkAvailable();
    checkName(name);
    const when = checkWhen(name, given);
    if (typeof method !== "string" || !this.#extension.method(method)) {
      const { className } = this.#extension;
      const problem =
        typeof method === "string"
          ? `${className} has no method ${method} that a job can run`
          : `give the name of a method of ${className}, as a string`;
      throw refusal(name, problem);
    }
    const old = this.#timetable.get(name);
    const kept = old && repeatAlike(old.when, when) ? old : undefined;
    const due = kept?.due ?? firstTime(name, when);
    const { at = Math.ceil(due), failures = 0, lastError } = kept ?? {};
    // The method has just been checked, so a job that was stalled can run.
    const shelf = kept?.shelf === "running" || kept?.shelf === "ready" ? kept.shelf : "time";
    const { value, tag } = pack(args);
    const job = { name, when, method, args: value, due, at, failures, ...(tag && { tag }) };
    const snapshot = checkStorable(job);
    if (old && !kept && this.#mustRunFirst(old)) {
      this.#setAfter(old, job);
      return;
    }
    if (kept?.shelf === shelf && isEqual([bare(kept)], snapshot)) return;
    this.#timetable.put({ ...copy(job), shelf, ...(failures > 0 && { lastError }) });
  }

  /** The alarm may be what woke the object, and `onStart` would then move its job on for ever. */
  #mustRunFirst({ due, shelf, method }: Entry): boolean {
    const { calls } = this.#extension;
    const isDue = calls.isStarting() && due <= Date.now() && shelf !== "failed";
    return isDue && this.#extension.method(method) !== undefined;
  }

  /** Sets `job` for when `due` has run. If they are one job, that run is enough. */
  #setAfter({ successor, ...due }: Entry, job: JobRecord): void {
    // An import has postponed it. An expiry that each wake puts off must not stop at that time.
    const isPutOff = due.failures === 0 && Date.now() < due.at && due.at < job.at;
    const gist = ({ when, method, args, tag }: JobRecord): unknown => [when, method, args, tag];
    if (!equalsCopy(gist(due), gist(job))) {
      const both = { ...due, successor: copy(job) };
      checkStorable(both);
      this.#timetable.put(both);
    } else if (isPutOff) this.#timetable.put({ ...copy(job), shelf: "time" });
    else if (successor) this.#timetable.put(due);
  }

  /** Returns whether there was such a job. One that is running goes on, and is not run again. */
  cancel(name: string): boolean {
    checkName(name);
    return this.#timetable.delete(name);
  }

  get(name: string): Job | undefined {
    checkName(name);
    const job = this.#timetable.get(name);
    return job && toJob(job);
  }

  /**
   * The jobs that have yet to end, soonest first, or with `failed` those that have given up and are
   * kept, oldest first. It gives all of them, or the first `limit`.
   */
  list({ limit, failed = false }: { limit?: number; failed?: boolean } = {}): Job[] {
    if (limit !== undefined) checkInteger("The limit of list", limit, 1);
    const shelves = failed
      ? (["failed"] as const)
      : (["stalled", "running", "ready", "time"] as const);
    const jobs = shelves.flatMap((shelf) => this.#timetable.on(shelf, limit));
    return jobs
      .sort((a, b) => a.at - b.at)
      .slice(0, limit)
      .map(toJob);
  }

  /** Runs a job that has given up again, now and with all its tries. Returns whether there was one. */
  retry(name: string): boolean {
    checkName(name);
    const job = this.#timetable.get(name);
    if (job?.shelf !== "failed") return false;
    this.#timetable.put({ ...bare(job), shelf: "time", at: Date.now(), failures: 0 });
    return true;
  }
}

function bare({ shelf: _shelf, lastError: _lastError, ...job }: Entry): JobRecord {
  return job;
}

function checkName(name: unknown): void {
  if (typeof name !== "string" || name === "" || !name.isWellFormed()) {
    throw fault("BAD_REQUEST", "A job's name must be a string of well-formed Unicode, not empty.");
  }
  if (name.length > JOB_LIMITS.nameLength) {
    throw fault("TOO_LARGE", `A job's name is longer than ${JOB_LIMITS.nameLength} characters.`);
  }
}

/** Refuses here what the commit would, where it would cost the call all its other changes. */
function checkStorable(job: JobRecord): Snapshot {
  const label = `jobs.get(${JSON.stringify(job.name)})`;
  const tooLarge = (): Error =>
    fault(
      "TOO_LARGE",
      `Cannot store ${label}: a job holds ${JOB_LIMITS.jobBytes} bytes. Keep the data in a field, and pass its key.`,
    );
  try {
    // The timetable of the key-value back end is a plain field, where a job stands one level down.
    return snapshotOf([job], JOB_LIMITS.jobBytes, tooLarge).snapshot;
  } catch (error) {
    throw explain(label, job, error);
  }
}
