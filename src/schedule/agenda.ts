import type { Extension } from "../object/extension.js";
import { JOB_LIMITS } from "./limits.js";
import type { Entry, JobRecord, Timetable } from "./timetable.js";

/**
 * A concurrent job outlives the alarm that started it. Another alarm follows this often, which keeps
 * the object awake, or finds the job again if the object was lost.
 */
const GUARD_MS = 5000;

/** The platform cuts an alarm off after this long, so a concurrent run gets no longer. */
const LOST_AFTER_MS = 15 * 60 * 1000;

/** A concurrent job that is under way. `isRepeat`: its last run was cut off. */
type Run = Readonly<{ since: number; isRepeat: boolean }>;

/** Decides which job is next, and when the alarm is needed. It stores nothing. */
export class Agenda {
  readonly #owner: Extension;
  readonly #timetable: Timetable;
  readonly #concurrency: number;
  /** By the job's name. */
  readonly #runs = new Map<string, Run>();
  #guardAt = 0;
  /** Stalled jobs whose methods are back. Only a deploy brings one back, so each wake looks once. */
  #revived: string[] | undefined;

  constructor(owner: Extension, timetable: Timetable, concurrency: number) {
    this.#owner = owner;
    this.#timetable = timetable;
    this.#concurrency = concurrency;
  }

  /** The job to see to first, which may not be due yet. */
  first(): Entry | undefined {
    return this.#owner.calls.read(() => {
      const jobs = [this.#firstRevived(), ...this.#startable(), ...this.#timetable.on("time", 1)];
      return jobs.filter((job) => job !== undefined).sort((a, b) => a.at - b.at)[0];
    });
  }

  nextAlarm(): number | null {
    let time = this.first()?.at ?? Infinity;
    const isHeld = this.#timetable.on("running", 1)[0] ?? this.#timetable.on("ready", 1)[0];
    if (isHeld && this.#runs.size > 0) time = Math.min(time, this.#guardAt);
    const [stalled] = this.#timetable.on("stalled", 1);
    if (stalled) {
      // A deploy wakes no object, so one that nobody calls must wake itself to see the new code.
      const period = JOB_LIMITS.maxBackoffMs;
      const periods = Math.floor((Date.now() - stalled.at) / period) + 1;
      time = Math.min(time, stalled.at + periods * period);
    }
    return time === Infinity ? null : time;
  }

  /** Call it when the alarm rings. */
  checkRuns(): void {
    this.#guardAt = Date.now() + GUARD_MS;
    for (const [name, { since }] of this.#runs) {
      if (Date.now() - since >= LOST_AFTER_MS) this.#runs.delete(name);
    }
  }

  /**
   * Whether a concurrent job may start now. Jobs that were cut off go one at a time, so that the one
   * which takes the object down does not use up the tries of the others.
   */
  hasRoomFor({ name, shelf }: Entry): boolean {
    if (this.#runs.size >= this.#concurrency || this.#runs.has(name)) return false;
    return shelf !== "running" || !this.#runs.values().some(({ isRepeat }) => isRepeat);
  }

  /** Takes a place for a concurrent job, and gives the way to free it. */
  enter({ name, shelf }: Entry): () => void {
    const run = { since: Date.now(), isRepeat: shelf === "running" };
    this.#runs.set(name, run);
    return () => void (this.#runs.get(name) === run && this.#runs.delete(name));
  }

  /** Concurrent jobs that were cut off, or were waiting for a place that is now free. */
  #startable(): Entry[] {
    const enough = this.#runs.size + 1;
    const jobs = [...this.#timetable.on("running", enough), ...this.#timetable.on("ready", enough)];
    return jobs.filter((job) => this.hasRoomFor(job));
  }

  #firstRevived(): Entry | undefined {
    const canRun = ({ method }: JobRecord): boolean => this.#owner.method(method) !== undefined;
    this.#revived ??= this.#timetable.namesOn("stalled", canRun).reverse();
    for (let name = this.#revived.at(-1); name !== undefined; name = this.#revived.at(-1)) {
      const job = this.#timetable.get(name);
      if (job?.shelf === "stalled" && canRun(job)) return job;
      this.#revived.pop();
      // A rollback can put the job back.
      this.#owner.rows.onRollBack(() => {
        this.#revived = undefined;
      });
    }
    return undefined;
  }
}
