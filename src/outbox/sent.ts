import { fault } from "../error.js";
import { pack } from "../values/pack.js";
import type { Courier } from "./courier.js";
import type { Watch } from "./outcomes.js";
import type { Outcome } from "./types.js";

/** What a send returns. `Sent` is its type. */
export class SentMessage {
  readonly #courier: Courier;
  readonly #number: number;
  readonly #watch: Watch = {};

  constructor(courier: Courier, number: number) {
    this.#courier = courier;
    this.#number = number;
    courier.outcomes.watches.set(number, this.#watch);
    // The platform's own transactions take back SQL but no field, and the news must go with the SQL.
    courier.owner.rows.onRollBack(() => courier.queue.remove([number]));
  }

  reply(method: string, ...given: unknown[]): this {
    const { owner, queue, committedUpTo } = this.#courier;
    const message = queue.get(this.#number);
    if (!message || this.#number <= committedUpTo) {
      throw fault("BAD_REQUEST", "It is too late for reply(). Call it before the next await.");
    }
    if (message.reply) throw fault("BAD_REQUEST", "A message has one reply.");
    try {
      if (typeof method !== "string" || !owner.method(method)) {
        const problem = `${owner.className} has no method ${String(method)} that a reply can run.`;
        throw fault("BAD_REQUEST", problem);
      }
      const { value: args, tag } = pack(given);
      queue.replace(this.#number, { ...message, reply: { method, args, ...(tag && { tag }) } });
    } catch (error) {
      // The send and its reply are one statement, which does all or nothing.
      queue.remove([this.#number]);
      throw error;
    }
    return this;
  }

  get settled(): Promise<Outcome> {
    const { calls, rows } = this.#courier.owner;
    const watch = this.#watch;
    if (watch.isOver) return Promise.resolve(watch.outcome as Outcome);
    if (rows.inTransaction() || calls.isStarting()) {
      throw fault(
        "IN_TRANSACTION",
        "No message is answered during start-up or a transaction, such as another message. Use reply(), or read settled afterwards.",
      );
    }
    // A job or a call under `$once` would otherwise store nothing while it waits.
    this.#courier.lookSoon();
    watch.awaited ??= Promise.withResolvers();
    return watch.awaited.promise;
  }
}
