import { ALARM_IN_FACET, fault, messageOf, NO_ALARM_IN_FACET } from "../error.js";
import { OWN_ALARM } from "../object/extension/rows.js";
import type { Extension } from "../object/extension.js";
import { OwnAlarm } from "./own-alarm.js";
import type { AlarmUser } from "./user.js";

/** The platform retries a failing alarm for about two minutes. One this late has been given up. */
const LOST_AFTER_MS = 10 * 60 * 1000;

/** The shortest and longest wait before the alarm tries again to start an object that could not. */
const START_BACKOFF_MS = { least: 2000, most: 60 * 60 * 1000 };

const alarms = new WeakMap<object, Alarm>();

/** Adds a user to the object's alarm. Call it while the object is being constructed. */
export function shareAlarm(owner: Extension, user: AlarmUser): Alarm {
  const alarm = alarms.get(owner.object) ?? new Alarm(owner);
  alarms.set(owner.object, alarm);
  alarm.users.push(user);
  return alarm;
}

/** Keeps an object's one alarm at the first time that its jobs, messages or own `alarm()` need. */
export class Alarm {
  readonly users: AlarmUser[] = [];
  /** The platform's call of the handler is under way, and it makes no other until that ends. */
  isRunning = false;
  readonly #owner: Extension;
  readonly #own: OwnAlarm | undefined;
  /** The time that the alarm is set for: null for none, undefined if that is not known. */
  #setFor: number | null | undefined;
  /** The alarm is ringing, and the platform rings it again unless that ends well. */
  #ringing = false;
  #isInFacet = false;

  constructor(owner: Extension) {
    const handler = owner.takeAlarm((info) => this.#ring(info));
    const own = handler && new OwnAlarm(owner, handler);
    const follow = (names: readonly string[]): void => {
      if (this.users.some(({ field }) => names.includes(field))) this.update();
    };
    this.#owner = owner;
    this.#own = own;
    if (own) this.users.push(own);
    owner.use({
      alarm: { own },
      ...(own && { fields: { [OWN_ALARM]: null }, settled: () => own.adopt(this.users) }),
      start: () => this.#start(),
      written: follow,
      // A storage transaction that rolls back takes the alarm with it, and leaves the fields.
      committed: follow,
      cleared: () => {
        this.#ringing = false;
        this.#setFor = null;
      },
    });
  }

  /** Throws if the platform has refused to give this object an alarm. */
  checkAvailable(): void {
    if (this.#isInFacet) throw fault("BAD_CONFIG", ALARM_IN_FACET);
  }

  /** Sets the alarm if it is not right. That write joins the commit that has just been made. */
  update(startAgainAt = 0): void {
    if (this.#ringing) return;
    const time = this.#first(this.users, startAgainAt);
    if (time === this.#setFor) return;
    // A transaction may yet take the alarm back.
    this.#setFor = this.#owner.rows.inTransaction() ? undefined : time;
    // A time in the future cannot be mistaken for that of the alarm that has just rung.
    const at = time === null ? null : Math.max(time, Date.now() + 1);
    this.#owner.rows.setAlarm(at).catch((error: unknown) => {
      this.#setFor = undefined;
      this.#isInFacet = NO_ALARM_IN_FACET.test(messageOf(error));
      console.error(this.#isInFacet ? ALARM_IN_FACET : error);
    });
  }

  #first(users: readonly AlarmUser[], startAgainAt = 0): number | null {
    let first = Infinity;
    for (const user of users) {
      const time = this.#owner.calls.read(() => user.next()) ?? Infinity;
      first = Math.min(first, user.needsStart ? Math.max(time, startAgainAt) : time);
    }
    return first === Infinity ? null : first;
  }

  #start(): void {
    const { className } = this.#owner;
    if (!this.#owner.libraryGetsAlarm()) {
      const message = `${className}.alarm is a field, which would take the alarm from its jobs and messages. Make it a method.`;
      throw fault("BAD_CONFIG", message);
    }
    this.#check().catch(console.error);
  }

  /** At wake: finds out what the alarm is, and sets it if it is missing or wrong. */
  async #check(): Promise<void> {
    this.#setFor = undefined;
    const time = await this.#owner.rows.getAlarm();
    if (this.#setFor !== undefined) return;
    const lateBy = Date.now() - (time ?? Infinity);
    // An alarm that is due may be what woke the object, and setting it would cancel that run.
    if (lateBy >= 0 && lateBy < LOST_AFTER_MS) return;
    if (lateBy < 0) this.#setFor = time;
    this.update();
  }

  /** The object's handler. Each user does what is due, and the alarm is set once, at the end. */
  async #ring(info?: AlarmInvocationInfo): Promise<void> {
    const { calls } = this.#owner;
    // Only the platform gives `info`. Code that calls `alarm()` means the class's own, due or not.
    if (this.#own && !info) {
      await this.#own.call();
      if (this.#ringing || calls.transactionEnd() || calls.isStarting()) return;
    }
    this.#ringing = this.isRunning = true;
    let startAgainAt = 0;
    try {
      startAgainAt = await this.#startObject();
      const users = this.users.filter((user) => startAgainAt === 0 || !user.needsStart);
      await Promise.all(users.map((user) => user.ring(info)));
      // A transaction that a job left open could take the new alarm back.
      while (calls.transactionEnd()) await calls.transactionEnd();
    } finally {
      this.#ringing = this.isRunning = false;
      this.#setFor = undefined;
      for (const user of this.users) user.ringEnded?.();
    }
    this.update(startAgainAt);
  }

  /** Gives 0 if the object takes calls or need not, and otherwise the time to try again. */
  async #startObject(): Promise<number> {
    const { calls, rows } = this.#owner;
    const waiting = this.users.filter((user) => user.needsStart);
    // A call would store the defaults of a destroyed object that only has messages left to send.
    if (rows.isLoaded() && this.#first(waiting) === null) return 0;
    try {
      return await calls.run({ origin: "object", admission: "at once", work: () => 0 });
    } catch (error) {
      // With nothing to read, the platform's own retries are all that there is.
      if (!rows.isLoaded()) throw error;
      if (!calls.notCreated()) console.error("The object cannot start, so its jobs wait:", error);
      // Waiting as long as the job is late doubles the wait, with no count to store.
      const lateBy = Date.now() - (this.#first(waiting) ?? Infinity);
      return Date.now() + Math.min(Math.max(lateBy, START_BACKOFF_MS.least), START_BACKOFF_MS.most);
    }
  }
}
