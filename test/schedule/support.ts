import { runDurableObjectAlarm } from "cloudflare:test";
import { HyperDurable } from "hyper-durable";
import { Scheduler } from "hyper-durable/schedule";
import { afterEach, beforeEach, vi } from "vitest";
import { spawn } from "../support/objects.js";

export const SECOND = 1000;
export const HOUR = 3600 * SECOND;
/** So far ahead that no alarm rings unless a test rings it. */
export const START = Date.UTC(2100, 0, 1);

/** Stops the clock at `ms` after START. Objects share the tests' clock. */
export function setClock(ms: number) {
  vi.spyOn(Date, "now").mockReturnValue(START + ms);
}

/** Starts each test of the file with the clock stopped at START. */
export function stopClock() {
  beforeEach(() => setClock(0));
  afterEach(() => void vi.restoreAllMocks());
}

/** A class that lets a test use its Scheduler, and notes what ran and what was given up. */
export function agenda(options = {}): any {
  return class Agenda extends HyperDurable {
    notes: unknown[] = [];
    reports: unknown[] = [];
    jobs = new Scheduler(this, {
      onFailure: (job, error: any) => this.reports.push([job.name, job.failures, error.message]),
      ...options,
    });
    plan(...args) {
      (this.jobs as any).set(...args);
    }
    cancel(name) {
      return this.jobs.cancel(name);
    }
    list(options) {
      return this.jobs.list(options);
    }
    note(value) {
      this.notes.push(value);
    }
    fail() {
      this.notes.push(Date.now() - START);
      throw new Error("No luck");
    }
  };
}

export function spawnWithClock(Class, backend?) {
  const object = spawn(Class, backend);
  return {
    ...object,
    /** Sets the clock to `ms` after START, and rings the alarm if there is one. */
    async ringAt(ms: number) {
      setClock(ms);
      return await runDurableObjectAlarm(object.raw());
    },
    /** Evicts the object, and gives its alarm as a time after START. */
    async alarm() {
      const time = await object.onDisk((storage) => storage.getAlarm());
      return time === null ? null : time - START;
    },
    /** The jobs' names, each with its next time after START. */
    async times() {
      const jobs = await object.stub.list();
      return jobs.map(({ name, next }) => [name, next.getTime() - START]);
    },
  };
}
