import { fault } from "../error.js";
import { defineHidden, type HIDDEN, isThenable, markAsDoor, route } from "../object/extension.js";
import { HyperDurable } from "../object/hyper-durable.js";
import { attachmentOf, type Subscription } from "./attachment.js";
import { viewsOf } from "./config.js";
import { type Connection, isOpen } from "./connection.js";
import { contains } from "./filter.js";
import type { Awaitable, ConnectionContext } from "./hooks.js";
import { Host, type INTERNALS } from "./host.js";
import { type Message, sendMessage } from "./sending.js";

const HOST = Symbol("host");

function hostOf(room: object): Host {
  return Reflect.get(room, HOST);
}

/**
 * A HyperDurable with hibernating WebSockets, live state and topics. Its hooks have PartyServer's
 * names, and each persists fields like any call. To type its connections' state, write
 * `HyperRoom<Env, Env, State>`: the second argument is always the type of `env`.
 *
 * @example
 * export class Board extends HyperRoom<Env> {
 *   static options = { sync: ["cards"], callable: ["add"] } satisfies OptionsOf<Board>;
 *   cards: string[] = [];
 *   add(text: string) { return this.cards.push(text); }
 * }
 */
export class HyperRoom<
  DataOrEnv = Cloudflare.Env,
  Env = DataOrEnv,
  State = unknown,
> extends HyperDurable<DataOrEnv, Env> {
  declare readonly [HIDDEN]: (typeof INTERNALS)[number];

  static {
    // These must answer even when the room cannot start.
    const handlers = ["webSocketMessage", "webSocketClose", "webSocketError"] as const;
    for (const name of ["fetch", "alarm", ...handlers] as const)
      markAsDoor(HyperRoom.prototype[name]);
  }

  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env);
    defineHidden(this, HOST, new Host(this));
  }

  /** The room's name, which is stored with its data. Its id, until a wake by name or `routeRooms` tells it. */
  get name(): string {
    return hostOf(this).name.value;
  }

  /**
   * In a callable method, the connection that called it. Before compatibility date 2026-08-04, read
   * it before the first `await`. In a view it throws.
   */
  get caller(): Connection<State> | undefined {
    const { calls, sync } = hostOf(this).connections;
    const view = sync.runner.current;
    if (view === undefined) return calls.caller as Connection<State> | undefined;
    throw fault(
      "BAD_CONFIG",
      `A view has no caller. Write ${view}(connection) to give each client its own result.`,
    );
  }

  /** Picks one of the subprotocols that the client offers, or none. By default, the first. */
  getProtocol(offered: string[], _context: ConnectionContext): Awaitable<string | undefined> {
    return offered[0];
  }

  /** Tags for `getConnections`, fixed for the connection's life. */
  getConnectionTags(
    _connection: Connection<State>,
    _context: ConnectionContext,
  ): Awaitable<string[]> {
    return [];
  }

  /** To turn the client away before it sees any state, return false or a failed Response, throw, or close it. */
  onConnect(_connection: Connection<State>, _context: ConnectionContext): unknown {
    return undefined;
  }

  onMessage(_connection: Connection<State>, _message: string | ArrayBuffer): unknown {
    return undefined;
  }

  onClose(
    _connection: Connection<State>,
    _code: number,
    _reason: string,
    _wasClean: boolean,
  ): unknown {
    return undefined;
  }

  /** A socket failed, or a hook threw for this connection. By default it logs the error. */
  onError(_connection: Connection<State>, error: unknown): unknown {
    return console.error(error);
  }

  /** Answers a request that is not a WebSocket. By default `router` does. */
  onRequest(request: Request): Awaitable<Response> {
    return route(this.router, request, hostOf(this).core.calls.report);
  }

  /** Runs before each call from a live client. To refuse the call, return false or throw. */
  onCall(_connection: Connection<State>, _method: string, _args: unknown[]): unknown {
    return undefined;
  }

  /**
   * Shapes the message for one subscription, or returns undefined to skip it. Without this hook,
   * the message is the JSON of `{ topic, id, payload }`.
   */
  onPublish?(
    connection: Connection<State>,
    subscription: Subscription,
    payload: unknown,
  ): Awaitable<Message | undefined>;

  /** The open connections, or those of them with this tag. */
  getConnections<Own = State>(tag?: string): Connection<Own>[] {
    return hostOf(this).connections.list(tag) as Connection<Own>[];
  }

  /** Of several with one id, the oldest: a newcomer cannot take over another's messages. */
  getConnection<Own = State>(id: string): Connection<Own> | undefined {
    return this.getConnections<Own>()
      .filter((connection) => connection.id === id)
      .sort((a, b) => attachmentOf(b).since - attachmentOf(a).since)
      .at(-1);
  }

  /** Sends to all. An id leaves out every connection that has it, and a connection only itself. */
  broadcast(message: Message, excluded: readonly (string | Connection)[] = []): void {
    const sockets = hostOf(this).connections.audience();
    const skip = new Set<unknown>(excluded);
    const isWanted = (socket: WebSocket) => !skip.has(socket) && !skip.has(attachmentOf(socket).id);
    sendMessage(skip.size > 0 ? sockets.filter(isWanted) : sockets, message);
  }

  /**
   * Sends to each subscription to `topic` whose filter `payload` contains. Resolves to how many.
   * Without `onPublish` the payload must be JSON. If that hook waits, two publishes can pass each other.
   */
  async publish(topic: string, payload: unknown): Promise<number> {
    const json = this.onPublish ? "" : (JSON.stringify(payload) ?? "null");
    let sent = 0;
    const deliver = async (
      connection: Connection<State>,
      subscription: Subscription,
    ): Promise<void> => {
      try {
        let message = this.onPublish
          ? this.onPublish(connection, subscription, payload)
          : `${JSON.stringify({ topic, id: subscription.id }).slice(0, -1)},"payload":${json}}`;
        if (isThenable(message)) message = await message;
        // The hook may have waited.
        if (message == null || !isOpen(connection)) return;
        if (!connection.subscriptions.includes(subscription)) return;
        sendMessage([connection], message);
        sent++;
      } catch (error) {
        await hostOf(this).hooks.report(connection, error, "onPublish");
      }
    };
    const deliveries = this.getConnections().flatMap((connection) =>
      connection.subscriptions
        .filter((one) => one.topic === topic && contains(payload, one.filter ?? undefined))
        .map((subscription) => deliver(connection, subscription)),
    );
    await Promise.all(deliveries);
    return sent;
  }

  /** Opens a connection, or hands the request to `onRequest`. */
  override fetch(request: Request): Promise<Response> {
    return hostOf(this).fetch(request);
  }

  /** Runs PartyServer's `onAlarm`, if the class has that and no `alarm`. It is no hook: a stub can call it. */
  override alarm(_info?: AlarmInvocationInfo): void | Promise<void> {
    const onAlarm: unknown = Reflect.get(this, "onAlarm");
    if (!hostOf(this).core.libraryGetsAlarm() || typeof onAlarm !== "function") return;
    return hostOf(this).hooks.enter(() => onAlarm.call(this));
  }

  override webSocketMessage(socket: WebSocket, message: string | ArrayBuffer): Promise<void> {
    const host = hostOf(this);
    return host.receive(host.connections.of(socket), message);
  }

  override webSocketClose(
    socket: WebSocket,
    code: number,
    reason: string,
    wasClean: boolean,
  ): Promise<void> {
    const host = hostOf(this);
    return host.exit.closed(host.connections.of(socket), code, reason, wasClean);
  }

  override async webSocketError(socket: WebSocket, error: unknown): Promise<void> {
    const host = hostOf(this);
    await host.hooks.report(host.connections.of(socket), error, "webSocketError");
    // The platform sends no close event after an error.
    await this.webSocketClose(socket, 1006, "", false);
  }
}

/**
 * Has a room's views run again at the next commit, or all of them if none is named. Use it when a
 * view depends on what the library cannot watch: the clock, or a `#private` or transient field.
 *
 * @example
 * tick() { this.#frame++; refreshViews(this, "scene"); }
 */
export function refreshViews(room: { getConnections(): unknown }, ...names: string[]): void {
  const host: Host | undefined = hostOf(Object(room));
  if (!host) throw fault("BAD_CONFIG", "refreshViews takes the room itself: pass `this`.");
  const { core, connections } = host;
  const wrong = core.rows.isLoaded() && names.find((name) => !viewsOf(core).includes(name));
  if (wrong) throw fault("BAD_CONFIG", `${core.className}.options.views does not list "${wrong}".`);
  connections.sync.refresh(names);
  core.changes.commitSoon();
}
