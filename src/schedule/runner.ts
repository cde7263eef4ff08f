import { checkInteger, fault } from "../error.js";
import { type CallPlan, type Extension, whenDone } from "../object/extension.js";
import { JOB_LIMITS } from "./limits.js";
import { argumentsOf, type JobRecord, type Timetable, toJob } from "./timetable.js";
import type { Job, SchedulerOptions } from "./types.js";
import { nextTime, repeatAlike } from "./when.js";

/**
 * One alarm starts this many jobs, for this long. The rest get the next, with fresh platform limits.
 * An event has 30 s of CPU, and the last job to start needs its share of that.
 */
const JOBS_PER_ALARM = 100;
const MS_PER_ALARM = 5000;

function log({ name, failures }: Job, error: unknown): void {
  console.error(`The job ${JSON.stringify(name)} failed on try ${failures}:`, error);
}

/** Runs the jobs that are due, one after another, and retries those that fail. */
export class Runner {
  readonly #owner: Extension;
  readonly #timetable: Timetable;
  readonly #retries: number;
  readonly #backoffMs: number;
  readonly #onFailure: (job: Job, error: unknown) => unknown;
  readonly #atomic: readonly string[];
  #running = false;

  constructor(owner: Extension, timetable: Timetable, options: SchedulerOptions) {
    const { retries = 5, backoffMs = 2000, onFailure = log, atomic = [] } = options;
    this.#owner = owner;
    this.#timetable = timetable;
    this.#retries = retries;
    this.#backoffMs = backoffMs;
    this.#onFailure = onFailure;
    this.#atomic = atomic;
  }

  checkOptions(): void {
    checkInteger("The Scheduler's retries", this.#retries, 0);
    checkInteger("The Scheduler's backoffMs", this.#backoffMs, 1, JOB_LIMITS.maxBackoffMs);
    if (typeof this.#onFailure !== "function") {
      throw fault("BAD_CONFIG", "The Scheduler's onFailure must be a function.");
    }
    if (!Array.isArray(this.#atomic)) {
      throw fault("BAD_CONFIG", "The Scheduler's atomic must be an array of methods' names.");
    }
    for (const name of this.#atomic) {
      this.#owner.rows.requireSqlite("An atomic job");
      const deletes = name === "destroy" || name === "reset";
      if (typeof name === "string" && !deletes && this.#owner.method(name)) continue;
      const problem = deletes
        ? "cannot run in a transaction"
        : "is not a method that a job can run";
      throw fault("BAD_CONFIG", `The Scheduler's atomic lists "${name}", which ${problem}.`);
    }
  }

  /** `afterCrash`: the last alarm never ended, and one of these jobs may be why. */
  async runDue(afterCrash: boolean): Promise<void> {
    // The platform rings one alarm at a time, but code can call alarm() too.
    if (this.#running) return;
    this.#running = true;
    try {
      const deadline = Date.now() + MS_PER_ALARM;
      for (let left = JOBS_PER_ALARM; left > 0 && Date.now() < deadline; left--) {
        const job = this.#timetable.first();
        if (!job || job.at > Date.now()) return;
        // The job before may have left a transaction open.
        await (this.#owner.calls.transactionEnd() ?? this.#run(job, afterCrash));
        // The clock moves only at I/O, and no job is durable until there is some.
        await this.#owner.rows.durable();
      }
    } finally {
      this.#running = false;
    }
  }

  async #run(job: JobRecord, afterCrash: boolean): Promise<void> {
    const owner = this.#owner;
    const timetable = this.#timetable;
    const isSpent = job.failures > this.#retries;
    // A job that takes the object down cannot count its own failure, so count it beforehand.
    if (afterCrash && !isSpent) await this.#record(() => this.#postpone(job, job.failures + 1));
    const key = owner.calls.read(() => timetable.keyOf(job.name));

    /** The job as it is now, unless it has since been cancelled or set for another time. */
    const current = (): JobRecord | undefined => {
      const now = timetable.get(job.name);
      const keptItsTime = now?.due === job.due && repeatAlike(now.when, job.when);
      return keptItsTime || timetable.keyOf(job.name) === key ? now : undefined;
    };

    if (isSpent) {
      const message = "The object was reset or ran out of time or memory while this job ran.";
      const error = fault("PLATFORM", message);
      owner.calls.report(error, job.method, "job");
      return await this.#giveUp(job, error, current);
    }
    if (afterCrash) await owner.rows.durable();
    if (!owner.calls.read(current)) return;
    try {
      await this.#call((call) => {
        const work = (): unknown =>
          whenDone(this.#callMethod(job), () => {
            // A commit that failed meanwhile took this job's changes with it.
            if (!call.failure) this.#finish(current());
          });
        if (this.#atomic.includes(job.method)) return owner.calls.transaction(work);
        return owner.calls.atomically(job.method, work);
      });
    } catch (error) {
      owner.calls.report(error, job.method, "job");
      const failed = { ...job, failures: job.failures + 1 };
      const now = current();
      if (!now || failed.failures > this.#retries) await this.#giveUp(failed, error, current);
      else await this.#record(() => this.#postpone(now, failed.failures));
    }
  }

  #call(work: CallPlan["work"]): Promise<unknown> {
    return this.#owner.calls.run({
      origin: "outside",
      admission: "at once",
      repeatable: true,
      work,
    });
  }

  #callMethod(job: JobRecord): unknown {
    const name = job.method;
    const method = this.#owner.method(name);
    if (method) return method.apply(this.#owner.object, argumentsOf(job));
    throw fault("NOT_A_METHOD", `${this.#owner.className} no longer has the method ${name}.`);
  }

  /** A call that keeps the books, even for a job that has destroyed its object. */
  #record(work: () => unknown): Promise<unknown> {
    const plan = { origin: "outside", admission: "none" } as const;
    return this.#owner.calls.run({ ...plan, work: () => whenDone(work(), () => {}) });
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
    try {
      await this.#record(() => this.#onFailure(toJob(job), error));
    } catch (hookError) {
      log(toJob(job), error);
      this.#owner.calls.report(hookError, "onFailure", "job");
      console.error("The Scheduler's onFailure failed too:", hookError);
    }
    await this.#record(() => this.#finish(current()));
  }
}
