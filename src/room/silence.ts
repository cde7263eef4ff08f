import { attachmentOf } from "./attachment.js";
import type { Connection } from "./connection.js";
import { ROOM_LIMITS } from "./options.js";

/**
 * Finds the clients whose link has died with no close. The platform notes when it last answered each
 * one's heartbeat, so the room needs no timer, and looks only when it is awake anyway.
 */
export class Silence {
  readonly #ctx: DurableObjectState;
  readonly #clients: () => Connection[];
  readonly #heardAt = new WeakMap<Connection, number>();
  /** No client can be overdue before this. */
  #nextLook = 0;

  constructor(ctx: DurableObjectState, clients: () => Connection[]) {
    this.#ctx = ctx;
    this.#clients = clients;
  }

  heard(connection: Connection): void {
    this.#heardAt.set(connection, Date.now());
  }

  /** A client has been let in. */
  watch(connection: Connection): void {
    this.heard(connection);
    this.#nextLook = Math.min(this.#nextLook, this.#deadlineOf(connection));
  }

  /** Whether any client is overdue. */
  get isDue(): boolean {
    const now = Date.now();
    if (now <= this.#nextLook) return false;
    const deadlines = this.#clients().map((client) => this.#deadlineOf(client));
    this.#nextLook = deadlines.reduce((a, b) => Math.min(a, b), Infinity);
    return now > this.#nextLook;
  }

  overdue(): Connection[] {
    return this.isDue ? this.#clients().filter((client) => this.#isOverdue(client)) : [];
  }

  without(connections: Connection[]): Connection[] {
    return this.isDue ? connections.filter((one) => !this.#isOverdue(one)) : connections;
  }

  #isOverdue(connection: Connection): boolean {
    return Date.now() > this.#deadlineOf(connection);
  }

  #deadlineOf(connection: Connection): number {
    // It learns what to send only when it is let in, as `beat`.
    const { beat, beatMs = 0, since } = attachmentOf(connection);
    if (beat === undefined || beatMs <= 0) return Infinity;
    const beatAt = this.#ctx.getWebSocketAutoResponseTimestamp(connection)?.getTime() ?? 0;
    const lastSign = Math.max(since, beatAt, this.#heardAt.get(connection) ?? 0);
    return lastSign + Math.max(ROOM_LIMITS.silenceMs, 3 * beatMs);
  }
}
