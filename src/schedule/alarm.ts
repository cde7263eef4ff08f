import type { Core } from "../object/core.js";
import type { Timetable } from "./timetable.js";

/** The platform retries a failing alarm for about two minutes. One this late has been given up. */
const LOST_AFTER_MS = 10 * 60 * 1000;

/** Keeps the object's one alarm at the time of its first job. */
export class Alarm {
  readonly #core: Core;
  readonly #timetable: Timetable;
  /** The time of the job that the alarm is set for: null for none, undefined if that is not known. */
  #setFor: number | null | undefined;
  /** The alarm is ringing, and the platform rings it again unless that ends well. */
  #ringing = false;

  constructor(core: Core, timetable: Timetable) {
    this.#core = core;
    this.#timetable = timetable;
  }

  /** Sets the alarm if it is not right. That write joins the commit that has just been made. */
  update(): void {
    if (this.#ringing) return;
    const time = this.#timetable.first()?.at ?? null;
    if (time === this.#setFor) return;
    const { store, transactions } = this.#core;
    // A transaction may yet take the alarm back.
    this.#setFor = transactions.anyOpen ? undefined : time;
    // A time in the future cannot be mistaken for that of the alarm that has just rung.
    const written =
      time === null
        ? store.storage.deleteAlarm()
        : store.storage.setAlarm(Math.max(time, Date.now() + 1));
    written.catch((error: unknown) => {
      this.#setFor = undefined;
      console.error(error);
    });
  }

  /** At wake: finds out what the alarm is, and sets it if it is missing or wrong. */
  async check(): Promise<void> {
    this.#setFor = undefined;
    const time = await this.#core.store.storage.getAlarm();
    if (this.#setFor !== undefined) return;
    const lateBy = Date.now() - (time ?? Infinity);
    // An alarm that is due may be what woke the object, and setting it would cancel that run.
    if (lateBy >= 0 && lateBy < LOST_AFTER_MS) return;
    if (lateBy < 0) this.#setFor = time;
    this.#core.entries.cover(() => this.update());
  }

  /** Runs `work` as the alarm's handler, and sets the alarm once, at its end. */
  async ring(work: () => Promise<void>): Promise<void> {
    const { transactions } = this.#core;
    this.#ringing = true;
    this.#setFor = undefined;
    try {
      await work();
      // A transaction that a job left open could take the new alarm back.
      while (transactions.outcome) await transactions.outcome;
    } finally {
      this.#ringing = false;
    }
    this.update();
  }

  /** Storage was emptied, so no alarm is left to ring again. */
  cleared(): void {
    this.#ringing = false;
    this.#setFor = null;
  }
}
