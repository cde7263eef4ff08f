import { attachmentOf, markDismissed } from "./attachment.js";
import { finishClosing, GONE } from "./closing.js";
import { type Connection, isOpen } from "./connection.js";
import type { RoomParts } from "./parts.js";

type Closed = [code: number, reason: string, wasClean: boolean];

/** Takes each connection to its one `onClose`. */
export class Exit {
  readonly #parts: RoomParts;
  /** Those that were closed before the last `destroy`, and had yet to have their `onClose`. */
  #former = new WeakSet<Connection>();
  /** Those of them that the next sweep ends. */
  #unswept: Connection[] = [];
  #isSweepQueued = false;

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

  /**
   * Storage has been emptied. The answer to a close can take any time, and by then the room may be
   * a fresh one with new players, so those who went with its data do not wait for that.
   */
  cleared(isDestroyed: boolean): void {
    const { connections } = this.#parts;
    const former = isDestroyed ? connections.unended().filter((one) => !isOpen(one)) : [];
    this.#former = new WeakSet(former);
    this.#unswept = former;
  }

  /** Ends the connections whose close event is not worth waiting for. */
  sweep(): void {
    const { connections } = this.#parts;
    for (const connection of this.#unswept.splice(0)) {
      const { code = 1005, reason = "" } = connections.farewellOf(connection) ?? { code: 1006 };
      const how: Closed = [code, reason, code !== 1006];
      // One that is closing leaves when it has had its replies.
      if (!connections.isClosing(connection)) connections.left(connection);
      void connections.order.run(connection, () => this.#onClose(connection, how));
    }
    for (const connection of connections.silence.overdue()) {
      this.giveUp(connection, "The client's heartbeats have stopped.");
    }
  }

  /**
   * For use inside a commit, since no hook may start in the call that made it. The timer lets in the
   * event that has woken the room first, which may show that a client is alive.
   */
  sweepSoon(): void {
    const { core, connections } = this.#parts;
    if (this.#isSweepQueued || (this.#unswept.length === 0 && !connections.silence.isDue)) return;
    this.#isSweepQueued = true;
    setTimeout(async () => {
      await core.calls.nextEvent();
      this.#isSweepQueued = false;
      this.sweep();
    }, 0);
  }

  async #onClose(connection: Connection, how: Closed): Promise<void> {
    const { hooks, connections } = this.#parts;
    if (attachmentOf(connection).ended) return;
    connections.end(connection);
    await hooks.notify(connection, "onClose", () => this.#callHook(connection, how));
    connections.crowd.moved();
  }

  /** A field that `destroy` has removed stays so. `this.online--` would leave NaN for new players. */
  #callHook(connection: Connection, how: Closed): unknown {
    const { core, room } = this.#parts;
    const before = Object.keys(room);
    try {
      return room.onClose(connection, ...how);
    } finally {
      for (const name of this.#former.has(connection) ? Object.keys(room) : []) {
        if (before.includes(name) || !core.changes.isField(name)) continue;
        Reflect.deleteProperty(room, name);
        console.warn(`${core.className}.onClose set ${name} after destroy(), so it is not kept.`);
      }
    }
  }
}
