import assert from "node:assert/strict";
import type { Contender } from "./measure.ts";
import type { Runtime } from "./runtime.ts";

/** Calls one method of one object over and over, from the Worker. Each call must return `result`. */
export class Caller implements Contender {
  /** How many calls `run` has made. */
  calls = 0;
  readonly #runtime: Runtime;
  readonly #subject: string;
  readonly #object: string;
  readonly #method: string;
  readonly #result: number;

  constructor(runtime: Runtime, subject: string, object: string, method: string, result = 1) {
    this.#runtime = runtime;
    this.#subject = subject;
    this.#object = object;
    this.#method = method;
    this.#result = result;
  }

  async run(count: number): Promise<void> {
    const order = { subject: this.#subject, objects: [this.#object], method: this.#method };
    const sum = await this.#runtime.send({ ...order, from: this.calls, count });
    assert.equal(sum, count * this.#result, `${this.#subject}.${this.#method} gave wrong results`);
    this.calls += count;
  }

  /** Calls another method of the object, once. */
  ask(method: string, ...args: unknown[]): Promise<number> {
    return this.#runtime.call(this.#subject, this.#object, method, ...args);
  }

  /** Fills the object, in calls that each stay within the library's limits. */
  async growTo(size: number): Promise<void> {
    const step = Math.min(size, 10_000);
    for (let filled = step; filled <= size; filled += step) {
      assert.equal(await this.ask("grow", step), filled);
    }
  }

  /** The rows that a call writes, on average. */
  async rowsPerCall(count = 20): Promise<number> {
    // Asking is a call too, and itty-durable writes on every call.
    const first = await this.ask("rowsWritten");
    const before = await this.ask("rowsWritten");
    await this.run(count);
    return ((await this.ask("rowsWritten")) - before - (before - first)) / count;
  }

  /** Throws unless the object has this many changes. After a restart, that proves them stored. */
  async expectChanges(expected: number): Promise<void> {
    assert.equal(await this.ask("changes", this.calls), expected, `${this.#subject} lost changes`);
  }
}
