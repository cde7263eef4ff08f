import { checkInteger, fault } from "../error.js";
import type { Core } from "../object/core.js";
import { copy } from "../values/kinds.js";
import { JOB_LIMITS } from "./limits.js";
import { type JobRecord, type Timetable, toJob } from "./timetable.js";
import type { Job, SchedulerOptions } from "./types.js";
import { nextTime, repeatAlike } from "./when.js";

/** One alarm starts this many jobs, for this long. The rest get the next, with fresh platform limits. */
const JOBS_PER_ALARM = 100;
const MS_PER_ALARM = 30_000;

type Method = (...args: unknown[]) => unknown;

/** The method of this name, if a job may run it. */
export function findMethod({ object, members }: Core, name: unknown): Method | undefined {
  if (typeof name !== "string" || members.isInternal(name)) return undefined;
  const method: unknown = Reflect.get(object, name);
  return typeof method === "function" && !members.isHandle(method) ? (method as Method) : undefined;
}

function log({ name, failures }: Job, error: unknown): void {
  console.error(`The job ${JSON.stringify(name)} failed on try ${failures}:`, error);
}

/** Runs the jobs that are due, one after another, and retries those that fail. */
export class Runner {
  readonly #core: Core;
  readonly #timetable: Timetable;
  readonly #retries: number;
  readonly #backoffMs: number;
  readonly #onFailure: (job: Job, error: unknown) => unknown;
  #running = false;

  constructor(core: Core, timetable: Timetable, options: SchedulerOptions) {
    const { retries = 5, backoffMs = 2000, onFailure = log } = options;
    this.#core = core;
    this.#timetable = timetable;
    this.#retries = retries;
    this.#backoffMs = backoffMs;
    this.#onFailure = onFailure;
  }

  checkOptions(): void {
    checkInteger("The Scheduler's retries", this.#retries, 0);
    checkInteger("The Scheduler's backoffMs", this.#backoffMs, 1, JOB_LIMITS.maxBackoffMs);
    if (typeof this.#onFailure === "function") return;
    throw fault("BAD_CONFIG", "The Scheduler's onFailure must be a function.");
  }

  /** `afterCrash`: the last alarm never ended, and one of these jobs may be why. */
  async runDue(afterCrash: boolean): Promise<void> {
    // The platform rings one alarm at a time, but code can call alarm() too.
    if (this.#running) return;
    this.#running = true;
    try {
      const { transactions, lifecycle } = this.#core;
      const deadline = Date.now() + MS_PER_ALARM;
      for (let left = JOBS_PER_ALARM; left > 0 && Date.now() < deadline; left--) {
        const job = this.#timetable.first();
        if (!job || job.at > Date.now()) return;
        // The job before may have left a transaction open, or emptied the object.
        const waiting = transactions.outcome ?? lifecycle.admit();
        await (waiting ?? this.#run(job, afterCrash));
      }
    } finally {
      this.#running = false;
    }
  }

  async #run(job: JobRecord, afterCrash: boolean): Promise<void> {
    const core = this.#core;
    const timetable = this.#timetable;
    const isSpent = job.failures > this.#retries;
    // A job that takes the object down cannot count its own failure, so count it beforehand.
    if (afterCrash && !isSpent) await core.attend(() => this.#postpone(job, job.failures + 1));
    const key = timetable.keyOf(job.name);

    /** The job as it is now, unless it has since been cancelled or set for another time. */
    const current = (): JobRecord | undefined => {
      const now = timetable.get(job.name);
      const keptItsTime = now?.due === job.due && repeatAlike(now.when, job.when);
      return keptItsTime || timetable.keyOf(job.name) === key ? now : undefined;
    };

    if (isSpent) {
      const message = "The object was reset or ran out of time or memory while this job ran.";
      return await this.#giveUp(job, fault("PLATFORM", message), current);
    }
    if (afterCrash) await core.sync();
    if (!current()) return;
    try {
      await core.attend(async () => {
        const { failure } = core.entries;
        await this.#call(job);
        // A commit that failed meanwhile took this job's changes with it.
        if (core.entries.failure !== failure) throw core.entries.failure?.error;
        this.#finish(current());
      });
    } catch (error) {
      const failed = { ...job, failures: job.failures + 1 };
      const now = current();
      if (!now || failed.failures > this.#retries) await this.#giveUp(failed, error, current);
      else await core.attend(() => this.#postpone(now, failed.failures));
    }
  }

  #call({ method: name, args }: JobRecord): unknown {
    const { object, members } = this.#core;
    const method = findMethod(this.#core, name);
    if (method) return method.apply(object, copy(args));
    throw fault("NOT_A_METHOD", `${members.className} no longer has the method ${name}.`);
  }

  /** Ends this run: a job that repeats moves on to its next time, and any other is deleted. */
  #finish(job: JobRecord | undefined): void {
    if (!job) return;
    const due = nextTime(job.when, job.due);
    if (due === undefined) this.#timetable.delete(job.name);
    else this.#timetable.put({ ...job, due, at: Math.ceil(due), failures: 0 });
  }

  #postpone(job: JobRecord, failures: number): void {
    const wait = Math.min(this.#backoffMs * 2 ** (failures - 1), JOB_LIMITS.maxBackoffMs);
    this.#timetable.put({ ...job, at: Date.now() + wait, failures });
  }

  /** The job stays until the hook has ended, so that a crash cannot lose the report. */
  async #giveUp(
    job: JobRecord,
    error: unknown,
    current: () => JobRecord | undefined,
  ): Promise<void> {
    const core = this.#core;
    try {
      await core.attend(() => this.#onFailure(toJob(job), error));
    } catch (hookError) {
      log(toJob(job), error);
      console.error("The Scheduler's onFailure failed too:", hookError);
    }
    await core.attend(() => this.#finish(current()));
  }
}
