import { fault, messageOf } from "../error.js";
import { type CallPlan, type Extension, whenDone } from "../object/extension.js";
import { Agenda } from "./agenda.js";
import { JOB_LIMITS } from "./limits.js";
import { log, type Settings } from "./options.js";
import { argumentsOf, type Entry, type Timetable, toJob } from "./timetable.js";
import { nextTime, repeatAlike } from "./when.js";

/**
 * One alarm starts jobs for this long. The rest get the next, with fresh platform limits.
 * An event has 30 s of CPU, and the last job to start needs its share of that.
 */
const MS_PER_ALARM = 5000;

const textOf = (error: unknown): string => messageOf(error).slice(0, JOB_LIMITS.errorLength);

/** Gives a job as it is now, unless it has since been cancelled or set for another time. */
type Current = () => Entry | undefined;

/** Runs the jobs that are due, and retries those that fail. It waits for each, unless it is concurrent. */
export class Runner {
  readonly agenda: Agenda;
  readonly #owner: Extension;
  readonly #timetable: Timetable;
  readonly #settings: Settings;
  readonly #updateAlarm: () => void;
  #running = false;

  constructor(owner: Extension, timetable: Timetable, settings: Settings, updateAlarm: () => void) {
    this.agenda = new Agenda(owner, timetable, settings.concurrency);
    this.#owner = owner;
    this.#timetable = timetable;
    this.#settings = settings;
    this.#updateAlarm = updateAlarm;
  }

  /** `afterCrash`: the last alarm never ended, and one of these jobs may be why. */
  async runDue(afterCrash: boolean): Promise<void> {
    // The platform rings one alarm at a time, but code can call alarm() too.
    if (this.#running) return;
    this.#running = true;
    try {
      this.agenda.checkRuns();
      const deadline = Date.now() + MS_PER_ALARM;
      for (let left = this.#settings.batchSize; left > 0 && Date.now() < deadline; left--) {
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
    if (job.failures > this.#settings.retries) {
      const message = "The object was reset or ran out of time or memory while this job ran.";
      const error = fault("PLATFORM", message);
      calls.report(error, job.method, "job");
      return await this.#giveUp(job, error, this.#follow(job));
    }
    if (this.#settings.concurrent.includes(job.method)) return await this.#startBeside(job);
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
        if (this.#settings.atomic.includes(job.method)) return owner.calls.transaction(work);
        return owner.calls.atomically(job.method, work);
      });
    } catch (error) {
      owner.calls.report(error, job.method, "job");
      const failed = { ...job, failures: job.failures + 1 };
      if (failed.failures > this.#settings.retries || !current()) {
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

  /** Ends this run. A job gives way to its successor, or moves on to its next time, or is deleted. */
  #finish(job: Entry | undefined): void {
    if (!job) return;
    const due = nextTime(job.when, job.due);
    if (job.successor) this.#timetable.put({ ...job.successor, shelf: "time" });
    else if (due === undefined) this.#timetable.delete(job.name);
    else {
      const fresh = { due, at: Math.ceil(due), failures: 0, lastError: undefined };
      this.#timetable.put({ ...job, ...fresh, shelf: "time" });
    }
  }

  #postponed(job: Entry, failures: number): Entry {
    const wait = Math.min(this.#settings.backoffMs * 2 ** (failures - 1), JOB_LIMITS.maxBackoffMs);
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
      const isLast = now && !now.successor && nextTime(now.when, now.due) === undefined;
      if (isLast && this.#settings.keepFailed) {
        this.#timetable.put({ ...failed, shelf: "failed", at: Date.now() });
      } else this.#finish(now);
    });
  }

  /** The job stays as it is until the hook has ended, so that a crash cannot lose the report. */
  async #tell(job: Entry, error: unknown): Promise<void> {
    try {
      await this.#record(() => this.#settings.onFailure(toJob(job), error));
    } catch (hookError) {
      log(toJob(job), error);
      this.#owner.calls.report(hookError, "onFailure", "job");
      console.error("The Scheduler's onFailure failed too:", hookError);
    }
  }
}
