import assert from "node:assert/strict";
import { EventEmitter, once } from "node:events";
import type { Caller } from "./caller.ts";
import type { Contender } from "./measure.ts";

/** Opens one connection, which calls `heard` for each message. Resolves to how to close it. */
export type Join = (heard: () => void) => Promise<() => void>;

/** Many clients of one room. A call to the room is done when every one has heard of it. */
export class Audience implements Contender {
  readonly #caller: Caller;
  readonly #events = new EventEmitter();
  readonly #clients: { heard: number; close?(): void }[] = [];
  #outstanding = 0;

  constructor(caller: Caller) {
    this.#caller = caller;
  }

  async gather(size: number, join: Join): Promise<void> {
    while (this.#clients.length < size) {
      const at = this.#clients.push({ heard: 0 }) - 1;
      this.#clients[at].close = await join(() => {
        this.#clients[at].heard++;
        if (--this.#outstanding === 0) this.#events.emit("delivered");
      });
    }
  }

  /** Leaves what the clients have heard so far out of the count. */
  forget(): void {
    for (const client of this.#clients) client.heard = 0;
  }

  async run(count: number): Promise<void> {
    for (let call = 0; call < count; call++) {
      this.#outstanding = this.#clients.length;
      const delivered = once(this.#events, "delivered", { signal: AbortSignal.timeout(30_000) });
      await Promise.all([this.#caller.run(1), delivered]);
    }
  }

  /** Closes the connections, and throws unless each heard of every call exactly once. */
  dismiss(): void {
    for (const client of this.#clients) client.close?.();
    assert.deepEqual(
      new Set(this.#clients.map(({ heard }) => heard)),
      new Set([this.#caller.calls]),
    );
  }
}
