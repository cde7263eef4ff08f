import type { Extension } from "../object/extension.js";
import { attachmentOf } from "./attachment.js";

/**
 * What stays the same when a client connects again. An id alone proves nothing, so a connection
 * with no secret key is a client of its own.
 */
function clientOf(socket: WebSocket): string | WebSocket {
  const { key, id } = attachmentOf(socket);
  return key ? `${key} ${id}` : socket;
}

/** Starts each client's hooks, calls and messages in the order in which they came. */
export class Order {
  /** For each client that has a step under way: resolves when its newest one lets the next start. */
  readonly #newest = new Map<string | WebSocket, Promise<void>>();
  readonly #calls: Extension["calls"];

  constructor(calls: Extension["calls"]) {
    this.#calls = calls;
  }

  /** Runs `step` in its turn. The one after it starts when it ends, or sooner if it calls `started`. */
  async run<T>(socket: WebSocket, step: (started: () => void) => Promise<T>): Promise<T> {
    const client = clientOf(socket);
    const before = this.#newest.get(client);
    const turn = Promise.withResolvers<void>();
    const started = (): void => {
      if (this.#newest.get(client) === turn.promise) this.#newest.delete(client);
      turn.resolve();
    };
    this.#newest.set(client, turn.promise);
    try {
      if (before) {
        await before;
        await this.#calls.nextEvent();
      }
      return await step(started);
    } finally {
      started();
    }
  }
}
