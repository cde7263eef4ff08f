import { fault, messageOf, NO_ALARM_IN_FACET, SCHEDULER_IN_FACET } from "../error.js";
import type { Extension } from "../object/extension.js";
import { JOB_LIMITS } from "./limits.js";
import type { Timetable } from "./timetable.js";

/** The platform retries a failing alarm for about two minutes. One this late has been given up. */
const LOST_AFTER_MS = 10 * 60 * 1000;

/** The shortest wait before the alarm tries again to start an object that could not. */
const START_BACKOFF_MS = 2000;

/** Keeps the object's one alarm at the time of its first job. */
export class Alarm {
  readonly #owner: Extension;
  readonly #timetable: Timetable;
  /** The time of the job that the alarm is set for: null for none, undefined if that is not known. */
  #setFor: number | null | undefined;
  /** The alarm is ringing, and the platform rings it again unless that ends well. */
  #ringing = false;
  #isInFacet = false;

  constructor(owner: Extension, timetable: Timetable) {
    this.#owner = owner;
    this.#timetable = timetable;
  }

  /** Throws if the platform has refused to give this object an alarm. */
  checkAvailable(): void {
    if (this.#isInFacet) throw fault("BAD_CONFIG", SCHEDULER_IN_FACET);
  }

  /** Sets the alarm if it is not right. That write joins the commit that has just been made. */
  update(notBefore = 0): void {
    if (this.#ringing) return;
    const time = this.#timetable.first()?.at ?? null;
    if (time === this.#setFor) return;
    // A transaction may yet take the alarm back.
    this.#setFor = this.#owner.rows.inTransaction() ? undefined : time;
    // A time in the future cannot be mistaken for that of the alarm that has just rung.
    const at = time === null ? null : Math.max(time, notBefore, Date.now() + 1);
    this.#owner.rows.setAlarm(at).catch((error: unknown) => {
      this.#setFor = undefined;
      this.#isInFacet = NO_ALARM_IN_FACET.test(messageOf(error));
      console.error(this.#isInFacet ? SCHEDULER_IN_FACET : error);
    });
  }

  /** At wake: finds out what the alarm is, and sets it if it is missing or wrong. */
  async check(): Promise<void> {
    this.#setFor = undefined;
    const time = await this.#owner.rows.getAlarm();
    if (this.#setFor !== undefined) return;
    const lateBy = Date.now() - (time ?? Infinity);
    // An alarm that is due may be what woke the object, and setting it would cancel that run.
    if (lateBy >= 0 && lateBy < LOST_AFTER_MS) return;
    if (lateBy < 0) this.#setFor = time;
    this.update();
  }

  /** Runs `work` as the alarm's handler, and sets the alarm once, at its end. */
  async ring(work: () => Promise<void>): Promise<void> {
    const owner = this.#owner;
    this.#ringing = true;
    let notBefore = 0;
    try {
      notBefore = await this.#start();
      if (notBefore === 0) await work();
      // A transaction that a job left open could take the new alarm back.
      while (owner.calls.transactionEnd()) await owner.calls.transactionEnd();
    } finally {
      this.#ringing = false;
      this.#setFor = undefined;
    }
    this.update(notBefore);
  }

  /** Gives 0 if the object takes calls, and otherwise the time to try again. */
  async #start(): Promise<number> {
    const owner = this.#owner;
    try {
      return await owner.calls.run({ origin: "object", admission: "at once", work: () => 0 });
    } catch (error) {
      // With no jobs to read, the platform's own retries are all that there is.
      if (!owner.rows.isLoaded()) throw error;
      if (!owner.calls.notCreated())
        console.error("The object cannot start, so its jobs wait:", error);
      // Waiting as long as the job is late doubles the wait, with no count to store.
      const lateBy = Date.now() - (this.#timetable.first()?.at ?? Infinity);
      return Date.now() + Math.min(Math.max(lateBy, START_BACKOFF_MS), JOB_LIMITS.maxBackoffMs);
    }
  }

  /** Storage was emptied, so no alarm is left to ring again. */
  cleared(): void {
    this.#ringing = false;
    this.#setFor = null;
  }
}
