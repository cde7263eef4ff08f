import { checkInteger, fault, messageOf } from "../error.js";
import { type CallPlan, type Extension, whenDone } from "../object/extension.js";
import { Agenda } from "./agenda.js";
import { JOB_LIMITS } from "./limits.js";
import { argumentsOf, type Entry, type Timetable, toJob } from "./timetable.js";
import type { Job, SchedulerOptions } from "./types.js";
import { nextTime, repeatAlike } from "./when.js";

/**
 * One alarm starts this many jobs, for this long. The rest get the next, with fresh platform limits.
 * An event has 30 s of CPU, and the last job to start needs its share of that.
 */
const JOBS_PER_ALARM = 100;
const MS_PER_ALARM = 5000;

function log({ name, failures, status }: Job, error: unknown): void {
  const what = status === "stalled" ? "cannot run" : `failed on try ${failures}`;
  console.error(`The job ${JSON.stringify(name)} ${what}:`, error);
}

const textOf = (error: unknown): string => messageOf(error).slice(0, JOB_LIMITS.errorLength);

/** Gives a job as it is now, unless it has since been cancelled or set for another time. */
type Current = () => Entry | undefined;

/** Runs the jobs that are due, and retries those that fail. It waits for each, unless it is concurrent. */
export class Runner {
  readonly agenda: Agenda;
  readonly #owner: Extension;
  readonly #timetable: Timetable;
  readonly #retries: number;
  readonly #backoffMs: number;
  readonly #onFailure: (job: Job, error: unknown) => unknown;
  readonly #atomic: readonly string[];
  readonly #concurrent: readonly string[];
  readonly #concurrency: number;
  readonly #keepFailed: boolean;
  readonly #updateAlarm: () => void;
  #running = false;

  constructor(
    owner: Extension,
    timetable: Timetable,
    options: SchedulerOptions,
    updateAlarm: () => void,
  ) {
    const { retries = 5, backoffMs = 2000, onFailure = log, atomic = [] } = options;
    const { concurrent = [], concurrency = 4, keepFailed = false } = options;
    this.agenda = new Agenda(owner, timetable, concurrency);
    this.#owner = owner;
    this.#timetable = timetable;
    this.#retries = retries;
    this.#backoffMs = backoffMs;
    this.#onFailure = onFailure;
    this.#atomic = atomic;
    this.#concurrent = concurrent;
    this.#concurrency = concurrency;
    this.#keepFailed = keepFailed;
    this.#updateAlarm = updateAlarm;
  }

  checkOptions(): void {
    if (this.#retries !== Infinity) checkInteger("The Scheduler's retries", this.#retries, 0);
    checkInteger("The Scheduler's concurrency", this.#concurrency, 1, JOBS_PER_ALARM);
    if (typeof this.#keepFailed !== "boolean") {
      throw fault("BAD_CONFIG", "The Scheduler's keepFailed must be true or false.");
    }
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
    if (!Array.isArray(this.#concurrent)) {
      throw fault("BAD_CONFIG", "The Scheduler's concurrent must be an array of methods' names.");
    }
    for (const name of this.#concurrent) {
      const isAtomic = this.#atomic.includes(name);
      if (typeof name === "string" && !isAtomic && this.#owner.method(name)) continue;
      const problem = isAtomic
        ? "is atomic too, and nothing runs beside a transaction"
        : "is not a method that a job can run";
      throw fault("BAD_CONFIG", `The Scheduler's concurrent lists "${name}", which ${problem}.`);
    }
  }

  /** `afterCrash`: the last alarm never ended, and one of these jobs may be why. */
  async runDue(afterCrash: boolean): Promise<void> {
    // The platform rings one alarm at a time, but code can call alarm() too.
    if (this.#running) return;
    this.#running = true;
    try {
      this.agenda.checkRuns();
      const deadline = Date.now() + MS_PER_ALARM;
      for (let left = JOBS_PER_ALARM; left > 0 && Date.now() < deadline; left--) {
        const job = this.agenda.first();
        if (!job || job.at > Date.now()) return;
        // The job before may have left a transaction open.
        await (this.#owner.calls.transactionEnd() ?? this.#take(job, afterCrash));
        // The clock moves only at I/O, and no job is durable until there is some.
        await this.#owner.rows.durable();
      }
    } finally {
      this.#running = false;
    }
  }

  async #take(job: Entry, afterCrash: boolean): Promise<void> {
    const { calls, rows } = this.#owner;
    if (!calls.read(() => this.#owner.method(job.method))) return await this.#stall(job);
    if (job.failures > this.#retries) {
      const message = "The object was reset or ran out of time or memory while this job ran.";
      const error = fault("PLATFORM", message);
      calls.report(error, job.method, "job");
      return await this.#giveUp(job, error, this.#follow(job));
    }
    if (this.#concurrent.includes(job.method)) return await this.#startBeside(job);
    // A job that takes the object down cannot count its own failure, so count it beforehand.
    const mayCrash = afterCrash || job.shelf === "running";
    const current = await this.#prepare(
      job,
      mayCrash ? this.#postponed(job, job.failures + 1) : undefined,
    );
    if (mayCrash) await rows.durable();
    if (calls.read(current)) await this.#run(job, current);
  }

  /**
   * The alarm does not wait for a concurrent job, so the platform cannot tell of its crash. Its shelf
   * does. As with any job, a try is counted beforehand only once a run has been cut off.
   */
  async #startBeside(job: Entry): Promise<void> {
    if (!this.agenda.hasRoomFor(job)) {
      await this.#prepare(job, { ...job, shelf: "ready" });
      return;
    }
    const counted = job.shelf === "running" ? this.#postponed(job, job.failures + 1) : job;
    const current = await this.#prepare(job, { ...counted, shelf: "running" });
    await this.#owner.rows.durable();
    if (!this.#owner.calls.read(current)) return;
    const leave = this.agenda.enter(job);
    void this.#run(job, current)
      .finally(() => {
        leave();
        this.#updateAlarm();
      })
      .catch(console.error);
  }

  /** Stores `replacement`, if any, in place of the job, and follows the job from there. */
  async #prepare(job: Entry, replacement: Entry | undefined): Promise<Current> {
    let current = this.#follow(job);
    if (!replacement) return current;
    await this.#record(() => {
      if (!current()) return;
      this.#timetable.put(replacement);
      current = this.#follow(job);
    });
    return current;
  }

  #follow(job: Entry): Current {
    const timetable = this.#timetable;
    const key = this.#owner.calls.read(() => timetable.keyOf(job.name));
    return () => {
      const now = timetable.get(job.name);
      const keptItsTime = now?.due === job.due && repeatAlike(now.when, job.when);
      return keptItsTime || timetable.keyOf(job.name) === key ? now : undefined;
    };
  }

  async #run(job: Entry, current: Current): Promise<void> {
    const owner = this.#owner;
    try {
      await this.#call((call) => {
        const work = (): unknown =>
          whenDone(owner.method(job.method)?.apply(owner.object, argumentsOf(job)), () => {
            // A commit that failed meanwhile took this job's changes with it.
            if (!call.failure) this.#finish(current());
          });
        if (this.#atomic.includes(job.method)) return owner.calls.transaction(work);
        return owner.calls.atomically(job.method, work);
      });
    } catch (error) {
      owner.calls.report(error, job.method, "job");
      const failed = { ...job, failures: job.failures + 1 };
      if (failed.failures > this.#retries || !current()) {
        return await this.#giveUp(failed, error, current);
      }
      await this.#record(() => {
        const now = current();
        if (now)
          this.#timetable.put({
            ...this.#postponed(now, failed.failures),
            lastError: textOf(error),
          });
      });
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

  /** A call that keeps the books, even for a job that has destroyed its object. */
  async #record(work: () => unknown): Promise<void> {
    const { calls } = this.#owner;
    // The transaction of a job that runs beside this one could take the record back.
    while (calls.transactionEnd()) await calls.transactionEnd();
    await calls.run({
      origin: "outside",
      admission: "none",
      work: () => whenDone(work(), () => {}),
    });
  }

  /** Ends this run: a job that repeats moves on to its next time, and any other is deleted. */
  #finish(job: Entry | undefined): void {
    if (!job) return;
    const due = nextTime(job.when, job.due);
    if (due === undefined) this.#timetable.delete(job.name);
    else {
      const fresh = { due, at: Math.ceil(due), failures: 0, lastError: undefined };
      this.#timetable.put({ ...job, ...fresh, shelf: "time" });
    }
  }

  #postponed(job: Entry, failures: number): Entry {
    const wait = Math.min(this.#backoffMs * 2 ** (failures - 1), JOB_LIMITS.maxBackoffMs);
    return { ...job, shelf: "time", at: Date.now() + wait, failures };
  }

  /** No retry can bring a method back, so the job is set aside until a deploy does. */
  async #stall(job: Entry): Promise<void> {
    const message = `${this.#owner.className} no longer has the method ${job.method}. Its job waits until you bring the method back, rewrite the job in a migration, or cancel it.`;
    // The fault is the deploy's and no caller's, and `options.report` leaves out a status under 500.
    const error = fault("NOT_A_METHOD", message, { status: 500 });
    const stalled: Entry = { ...job, shelf: "stalled", lastError: textOf(error) };
    const current = this.#follow(job);
    this.#owner.calls.report(error, job.method, "job");
    await this.#tell(stalled, error);
    await this.#record(() => {
      if (current()?.method === job.method) this.#timetable.put(stalled);
    });
  }

  async #giveUp(job: Entry, error: unknown, current: Current): Promise<void> {
    const failed: Entry = { ...job, shelf: "time", lastError: textOf(error) };
    await this.#tell(failed, error);
    await this.#record(() => {
      const now = current();
      if (now && this.#keepFailed && nextTime(now.when, now.due) === undefined) {
        this.#timetable.put({ ...failed, shelf: "failed", at: Date.now() });
      } else this.#finish(now);
    });
  }

  /** The job stays as it is until the hook has ended, so that a crash cannot lose the report. */
  async #tell(job: Entry, error: unknown): Promise<void> {
    try {
      await this.#record(() => this.#onFailure(toJob(job), error));
    } catch (hookError) {
      log(toJob(job), error);
      this.#owner.calls.report(hookError, "onFailure", "job");
      console.error("The Scheduler's onFailure failed too:", hookError);
    }
  }
}
