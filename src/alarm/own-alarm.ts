import { OWN_ALARM } from "../object/extension/rows.js";
import type { AlarmHandler, Extension } from "../object/extension.js";
import type { AlarmUser } from "./user.js";

/** What the platform does for an alarm that throws. */
const RETRIES = 6;
const BACKOFF_MS = 2000;

interface Setting {
  readonly at: number;
  readonly failures: number;
}

/**
 * The alarm as a class with its own `alarm()` sees it. Its time is a managed field, which
 * `storage.getAlarm`, `setAlarm` and `deleteAlarm` use in place of the platform's alarm.
 */
export class OwnAlarm implements AlarmUser {
  readonly field: string = OWN_ALARM;
  readonly needsStart = true;
  readonly #owner: Extension;
  readonly #handler: AlarmHandler;
  /** The platform's alarm when this wake began. */
  readonly #atWake: Promise<number | null>;
  #adoption: Promise<void> | undefined;
  readonly #wokeAt = Date.now();
  #mayAdopt = true;
  #running: Setting | undefined;

  constructor(owner: Extension, handler: AlarmHandler) {
    this.#owner = owner;
    this.#handler = handler;
    this.#atWake = owner.rows.getAlarm().catch(() => null);
  }

  get #fields(): Record<string, unknown> {
    return this.#owner.rows.managedFields("Alarms");
  }

  get #setting(): Setting | null {
    return this.#fields[OWN_ALARM] as Setting | null;
  }

  /**
   * Once for each wake. If nothing that shares the alarm accounts for it, the class set it before
   * it had jobs or messages, so it is the class's own.
   */
  adopt(users: readonly AlarmUser[]): void {
    if (this.#adoption || !this.#owner.rows.isLoaded()) return;
    this.#mayAdopt &&=
      users.every((user) => user.next() === null) && !this.#owner.calls.notCreated();
    this.#adoption = this.#atWake.then((time) => {
      if (this.#mayAdopt && time !== null) this.set(time);
    });
  }

  /** Null while it is ringing, as on the platform. */
  async get(): Promise<number | null> {
    this.#owner.changes.commitSoon();
    await this.#atWake;
    await this.#adoption;
    return this.#setting === this.#running ? null : this.next();
  }

  set(time: number | Date | null): void {
    const at = time === null ? null : Number(time);
    if (at !== null && !(at > 0 && at < Infinity)) {
      throw new TypeError("setAlarm() takes a Date, or a time in milliseconds that is above 0.");
    }
    const [fields, before] = [this.#fields, this.#setting];
    this.#owner.rows.onRollBack(() => Object.assign(fields, { [OWN_ALARM]: before }));
    this.#mayAdopt = false;
    fields[OWN_ALARM] = at === null ? null : { at, failures: 0 };
  }

  next(): number | null {
    return this.#setting?.at ?? null;
  }

  /** Runs the class's `alarm()`. */
  async call(info?: AlarmInvocationInfo): Promise<void> {
    const work = (): unknown => this.#handler(info);
    await this.#owner.calls.run({ origin: "unknown", admission: "at once", work });
  }

  async ring(info: AlarmInvocationInfo | undefined): Promise<void> {
    const { calls } = this.#owner;
    await this.#adoption;
    // The platform hides an alarm that is ringing, so one that woke the object shows only here.
    const isOlder = info && !info.isRetry && info.scheduledTime <= this.#wokeAt;
    if (this.#mayAdopt && isOlder) this.set(info.scheduledTime);
    const due = calls.read(() => this.#setting);
    if (!info || !due || due.at > Date.now()) return;
    const retryCount = due.failures + info.retryCount;
    let next: Setting | null = null;
    this.#running = due;
    try {
      await this.call({ scheduledTime: due.at, retryCount, isRetry: retryCount > 0 });
    } catch (error) {
      console.error("alarm() failed:", error);
      calls.report(error, "alarm", "job");
      const failures = due.failures + 1;
      if (failures <= RETRIES) next = { at: Date.now() + BACKOFF_MS * 2 ** due.failures, failures };
    } finally {
      this.#running = undefined;
    }
    const work = (): void => {
      if (this.#setting === due) this.#fields[OWN_ALARM] = next;
    };
    await calls.run({ origin: "outside", admission: "none", work });
  }
}
