import { HyperDurable, HyperNamespaceProxy } from "hyper-durable";
import { Scheduler } from "hyper-durable/schedule";
import { keyOf, pick } from "./data.ts";
import { driver } from "./driver.ts";
import { rowsWritten } from "./rows-written.ts";

const DAY = 24 * 60 * 60 * 1000;

export class Planner extends HyperDurable {
  jobs = new Scheduler(this);
  waiting = 0;
  runs = 0;
  #ran = (): void => {};

  /** Adds jobs that will not be due during the benchmark. */
  grow(by: number): number {
    for (const end = this.waiting + by; this.waiting < end; this.waiting++) {
      this.jobs.set(keyOf(this.waiting), { in: DAY + this.waiting }, "work", this.waiting);
    }
    return this.waiting;
  }

  /** Sets one of those again, for later. The first keeps its time, and the alarm with it. */
  postpone(n: number): number {
    this.jobs.set(keyOf(1 + pick(n, this.waiting - 1)), { in: 2 * DAY }, "work", n);
    return 1;
  }

  /** Sets a job that is due at once, and waits until the alarm has run it. */
  async setAndRun(n: number): Promise<number> {
    this.jobs.set("now", { in: 0 }, "work", n);
    const { promise, resolve } = Promise.withResolvers<void>();
    this.#ran = resolve;
    // The alarm is set by the commit, which would otherwise wait for this call to end.
    await this.persist();
    await promise;
    return 1;
  }

  work(_n: number): void {
    this.runs++;
    this.#ran();
  }

  changes(): number {
    return this.runs;
  }

  listed(): number {
    return this.jobs.list().length;
  }

  rowsWritten(): number {
    return rowsWritten(this.ctx.storage);
  }
}

export default driver({
  Planner: (env, name) => new HyperNamespaceProxy(env.Planner, Planner).getByName(name),
});
