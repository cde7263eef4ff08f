import { PREFIX } from "../object/extension/rows.js";
import type { Extension } from "../object/extension.js";
import { attachmentOf, markDismissed } from "./attachment.js";
import { ClientCalls } from "./client-calls.js";
import { closeNow, type Farewell, farewellFor, isAllowed } from "./closing.js";
import { type Connection, connectionOf, isOpen, type Owner } from "./connection.js";
import { Crowd } from "./crowd.js";
import { Departures } from "./departures.js";
import type { RoomHooks } from "./hooks.js";
import { Order } from "./order.js";
import { Silence } from "./silence.js";
import { Sync, type SyncHost } from "./state/sync.js";

/** The platform's tag on each live client's socket. */
export const LIVE_TAG: string = `${PREFIX}live`;

export interface ConnectionsHost extends Pick<SyncHost, "report"> {
  name(): string;
}

/** The connections of one room: who is there, and all that must follow when that changes. */
export class Connections implements Owner {
  readonly sync: Sync;
  readonly calls: ClientCalls;
  readonly order: Order;
  readonly crowd: Crowd;
  readonly silence: Silence;
  /** Those whose `onConnect` has not ended, which no view may show. */
  readonly arriving: Set<Connection> = new Set();
  readonly #core: Extension;
  readonly #host: ConnectionsHost;
  readonly #departures: Departures;
  /** The live clients that this wake has seen, until their `onClose`. */
  readonly #seen = new Set<Connection>();
  readonly #farewells = new WeakMap<Connection, Farewell>();

  constructor(core: Extension, room: RoomHooks, host: ConnectionsHost) {
    this.#core = core;
    this.#host = host;
    this.order = new Order(core.calls);
    this.crowd = new Crowd(() => this.sync.viewers, core.changes.commitNow);
    this.silence = new Silence(core.ctx, () => this.#open(LIVE_TAG));
    this.calls = new ClientCalls(core, room, {
      published: () => this.crowd.published,
      replied: (connection) => this.#departures.replied(connection),
      isGone: (connection) => !isOpen(connection) && !this.isClosing(connection),
      isTurnedAway: (connection) => this.#farewells.has(connection),
    });
    this.sync = new Sync(core, {
      sleepers: () => this.#open(LIVE_TAG).filter((client) => attachmentOf(client).shape),
      drop: (client, error) => this.closeAtOnce(client, farewellFor(error)),
      isClosing: (client) => this.isClosing(client),
      report: host.report,
    });
    this.#departures = new Departures(core, {
      isAwaitingReply: (connection) => this.calls.isAwaitingReply(connection),
      isHeldBack: () => core.rows.inTransaction() || this.crowd.published !== undefined,
      closed: (connection) => this.#forget(connection),
    });
  }

  get name(): string {
    return this.#host.name();
  }

  of(socket: WebSocket): Connection {
    const connection = connectionOf(socket, this);
    const { key, ended } = attachmentOf(socket);
    if (key && !ended) this.#seen.add(connection);
    return connection;
  }

  /** Those whose `onClose` is due. The platform stops listing a socket some time before its close event. */
  unended(): Connection[] {
    const listed = this.#core.ctx.getWebSockets().map((socket) => this.of(socket));
    return [...new Set([...listed, ...this.#seen])].filter((one) => !attachmentOf(one).ended);
  }

  /** No hook is to hear of this connection again. */
  end(connection: Connection): void {
    markDismissed(connection, true);
    this.#seen.delete(connection);
  }

  #open(tag?: string): Connection[] {
    return this.#core.ctx
      .getWebSockets(tag)
      .map((socket) => this.of(socket))
      .filter(isOpen);
  }

  /** The open connections, or those of them with this tag. */
  list(tag?: string): Connection[] {
    const { runner } = this.sync;
    if (runner.current !== undefined) {
      return runner.readMembers(tag, () =>
        this.#open(tag).filter((one) => !this.arriving.has(one)),
      );
    }
    // What has woken the room may be a message from a client that seems silent.
    return this.#core.calls.isStarting() ? this.#open(tag) : this.silence.without(this.#open(tag));
  }

  /** The sockets to broadcast to. Some may have closed. */
  audience(): WebSocket[] {
    const sockets = this.#core.ctx.getWebSockets();
    const departures = this.#departures;
    return departures.any ? sockets.filter((socket) => !departures.has(socket)) : sockets;
  }

  /** Memory equals storage. */
  settled(): void {
    if (this.crowd.published) return;
    if (this.sync.publish() && this.#departures.any) this.#departures.published();
  }

  reading(connection: Connection): void {
    this.sync.runner.readState(connection);
  }

  changing(connection: Connection): void {
    this.#refuseInView();
    this.sync.stateChanged(connection);
  }

  #refuseInView(): void {
    const { runner } = this.sync;
    if (runner.current !== undefined) runner.refuseWrite();
  }

  isClosing(connection: Connection): boolean {
    return this.#departures.has(connection);
  }

  /** How the room has closed a connection, if it has in this wake. */
  farewellOf(connection: Connection): Farewell | undefined {
    return this.#farewells.get(connection);
  }

  close(connection: Connection, code?: number, reason?: string): void {
    this.#refuseInView();
    this.dismiss(connection, { code, reason });
  }

  /** Closes a connection. A live client first gets the patch and the replies that it is due. */
  dismiss(connection: Connection, farewell: Farewell): void {
    if (this.isClosing(connection)) return;
    if (this.sync.has(connection) && isOpen(connection) && isAllowed(farewell)) {
      this.#farewells.set(connection, farewell);
      this.#departures.add(connection, farewell);
      this.sync.membersChanged();
    } else this.closeAtOnce(connection, farewell);
  }

  closeAtOnce(connection: Connection, farewell: Farewell): void {
    if (this.isClosing(connection)) this.#departures.finish(connection);
    else {
      this.#farewells.set(connection, this.farewellOf(connection) ?? farewell);
      this.left(connection);
      closeNow(connection, farewell);
    }
  }

  /** The socket has closed, or is about to. */
  left(connection: Connection): void {
    this.crowd.moved();
    this.#forget(connection);
    this.sync.membersChanged();
  }

  #forget(connection: Connection): void {
    this.sync.leave(connection);
    this.calls.stopStreams(connection);
  }
}
