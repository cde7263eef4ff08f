import { attachmentOf, markDismissed } from "./attachment.js";
import { finishClosing, GONE } from "./closing.js";
import { type Connection, isOpen } from "./connection.js";
import type { RoomParts } from "./parts.js";

type Closed = [code: number, reason: string, wasClean: boolean];

/** Takes each connection to its one `onClose`. */
export class Exit {
  readonly #parts: RoomParts;

  constructor(parts: RoomParts) {
    this.#parts = parts;
  }

  /** The platform has ended a socket. */
  async closed(connection: Connection, ...how: Closed): Promise<void> {
    const { connections } = this.#parts;
    finishClosing(connection, how[0], how[1]);
    if (attachmentOf(connection).ended) return;
    connections.left(connection);
    await connections.order.run(connection, () => this.#onClose(connection, how));
  }

  /** Ends a socket that has no client behind it any more, and does not wait for the platform to. */
  giveUp(connection: Connection, reason: string): void {
    const { connections } = this.#parts;
    const wasOpen = isOpen(connection);
    markDismissed(connection);
    connections.left(connection);
    void connections.order.run(connection, async () => {
      if (attachmentOf(connection).ended) return;
      // Only now, since an `onConnect` that was under way may still have had something to send.
      if (
        connections.isClosing(connection) ||
        (wasOpen && connection.readyState === WebSocket.OPEN)
      ) {
        connections.closeAtOnce(connection, { code: GONE, reason });
      }
      await this.#onClose(connection, [1006, reason, false]);
    });
  }

  /** Ends the connections whose close event may never come. */
  sweep(): void {
    for (const connection of this.#parts.connections.silence.overdue()) {
      this.giveUp(connection, "The client's heartbeats have stopped.");
    }
  }

  /** For use inside a commit, since no hook may start in the call that made it. */
  sweepSoon(): void {
    const { core, connections } = this.#parts;
    if (connections.silence.isDue) void core.calls.nextEvent().then(() => this.sweep());
  }

  async #onClose(connection: Connection, how: Closed): Promise<void> {
    const { room, hooks, connections } = this.#parts;
    const { ended, key } = attachmentOf(connection);
    if (ended) return;
    if (key) markDismissed(connection, true);
    await hooks.notify(connection, "onClose", () => room.onClose(connection, ...how));
    connections.crowd.moved();
  }
}
