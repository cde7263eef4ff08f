import type { Extension } from "../object/extension.js";
import { markDismissed } from "./attachment.js";
import { closeNow, type Farewell } from "./closing.js";
import type { Connection } from "./connection.js";

/** How long a close waits for the replies to its client's calls. */
const GRACE_MS = 1000;

interface Departure {
  readonly farewell: Farewell;
  timer: ReturnType<typeof setTimeout>;
  /** The patch of the changes that came with the close has left. */
  isCurrent: boolean;
}

export interface DepartureHost {
  isAwaitingReply(connection: Connection): boolean;
  /** Whether patches and replies cannot leave yet, as in a transaction. */
  isHeldBack(): boolean;
  closed(connection: Connection): void;
}

/** Holds back the close of a live client until it has the last patch, and its replies. */
export class Departures {
  readonly #core: Extension;
  readonly #host: DepartureHost;
  readonly #all = new Map<WebSocket, Departure>();

  constructor(core: Extension, host: DepartureHost) {
    this.#core = core;
    this.#host = host;
  }

  get any(): boolean {
    return this.#all.size > 0;
  }

  has(socket: WebSocket): boolean {
    return this.#all.has(socket);
  }

  add(connection: Connection, farewell: Farewell): void {
    const giveUp = (): void => {
      if (this.#host.isHeldBack()) departure.timer = setTimeout(giveUp, GRACE_MS);
      else this.finish(connection);
    };
    const departure = { farewell, timer: setTimeout(giveUp, GRACE_MS), isCurrent: false };
    this.#all.set(connection, departure);
    markDismissed(connection);
    this.#core.changes.commitSoon();
  }

  /** Every client has been sent all that is committed. */
  published(): void {
    for (const [socket, departure] of this.#all) {
      departure.isCurrent = true;
      this.replied(socket as Connection);
    }
  }

  replied(connection: Connection): void {
    const isDue = this.#all.get(connection)?.isCurrent && !this.#host.isAwaitingReply(connection);
    if (isDue) this.finish(connection);
  }

  finish(connection: Connection): void {
    const departure = this.#all.get(connection);
    if (!departure) return;
    this.#all.delete(connection);
    clearTimeout(departure.timer);
    this.#host.closed(connection);
    try {
      closeNow(connection, departure.farewell);
    } catch (error) {
      console.error(error);
    }
  }
}
