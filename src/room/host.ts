import { fault, revealName } from "../error.js";
import { handedOver } from "../hand-over.js";
import { exceeds } from "../live/frames.js";
import {
  type CallPlan,
  type Extension,
  errorResponse,
  extend,
  type Plugin,
  whenDone,
} from "../object/extension.js";
import { attachmentOf, markDismissed } from "./attachment.js";
import { FLOOD, farewellFor, finishClosing, GONE, MALFORMED, TOO_LARGE } from "./closing.js";
import { checkConfig, viewsOf } from "./config.js";
import { type Connection, isOpen } from "./connection.js";
import { Connections } from "./connections.js";
import { admit, type EntranceHost } from "./entrance.js";
import { greet, isBeat } from "./greeting.js";
import { answerProbe, isLive, isUpgrade, refuseLive } from "./handshake.js";
import type { RoomHooks } from "./hooks.js";
import { callIdOf, floods, parseFrame } from "./inbound.js";
import { RoomName } from "./name.js";
import { limitsOf } from "./options.js";
import { Order } from "./order.js";
import { sendMessage } from "./sending.js";

/** The members of a room that no caller may reach. */
export const INTERNALS = [
  "onConnect",
  "onMessage",
  "onClose",
  "onError",
  "onRequest",
  "onCall",
  "onPublish",
  "getConnectionTags",
  "getProtocol",
  "getConnections",
  "getConnection",
  "caller",
] as const;

type Closed = [code: number, reason: string, wasClean: boolean];

/** The machinery of one room: it takes the platform's events to the hooks. */
export class Host implements Plugin, EntranceHost {
  readonly internals = INTERNALS;
  readonly room: RoomHooks;
  readonly core: Extension;
  readonly name: RoomName;
  readonly connections: Connections;
  readonly order: Order;

  constructor(room: RoomHooks) {
    this.room = room;
    this.core = extend(room) as Extension;
    this.order = new Order(this.core.calls);
    this.name = new RoomName(this.core);
    this.connections = new Connections(this.core, room, {
      name: () => this.name.value,
      // Views run inside a commit, where no other call may start.
      report: ([first], error, view) =>
        queueMicrotask(() => void this.report(first as Connection, error, view)),
    });
    this.core.use(this.name);
    this.core.use(this);
  }

  get hasOwnAlarm(): boolean {
    return typeof Reflect.get(this.core.object, "onAlarm") === "function";
  }

  /** Whoever calls a view picks its connection, and so whose result it gives. */
  hidesFromPublic(name: string): boolean {
    return this.core.rows.isLoaded() && viewsOf(this.core).includes(name);
  }

  start(): void {
    checkConfig(this.core);
    this.connections.sync.wake();
  }

  committed(names: readonly string[]): void {
    this.connections.sync.committed(names);
  }

  settled(): void {
    this.connections.settled();
    // No hook may start inside the call that made this commit.
    if (this.connections.silence.isDue)
      void this.core.calls.nextEvent().then(() => this.#closeSilent());
  }

  /** Those who are closed along with the room's data are due its last state. */
  clearing(): undefined {
    this.connections.crowd.publishNow();
  }

  cleared(): void {
    const { core, connections } = this;
    const notCreated = core.calls.notCreated();
    if (notCreated) {
      for (const one of connections.list()) connections.dismiss(one, farewellFor(notCreated));
    }
    connections.sync.cleared();
  }

  /** Runs `work` as a call of its own, in its order among the others. */
  enter<T>(work: () => T | PromiseLike<T>, plan?: Partial<CallPlan<never>>): Promise<T> {
    const run = (): T | Promise<T> => whenDone(work(), (value) => value);
    return this.core.calls.run({
      origin: "outside",
      admission: "in order",
      ...plan,
      work: run,
    }) as Promise<T>;
  }

  /** Runs a hook that has no caller to fail, and hands what it throws to `onError`. */
  async #notify(
    connection: Connection,
    name: "onMessage" | "onClose",
    hook: () => unknown,
  ): Promise<void> {
    let entered = false;
    const work = (): unknown => {
      entered = true;
      return hook();
    };
    try {
      // Those who leave a room that was destroyed must not bring it back.
      await this.enter(work, { renews: name !== "onClose" });
    } catch (error) {
      // A room that cannot start would otherwise swallow every message.
      if (!entered) this.connections.dismiss(connection, farewellFor(error));
      if (!this.core.calls.notCreated()) await this.report(connection, error, name);
    }
  }

  async report(connection: Connection, error: unknown, member: string): Promise<void> {
    this.core.calls.report(error, member, "room");
    // A call that is running may be waiting for this one.
    const plan = { origin: "object", admission: "at once" } as const;
    await this.enter(() => this.room.onError(connection, error), plan).catch((failure) => {
      if (failure !== error) this.core.calls.report(failure, "onError", "room");
      console.error(error, failure);
    });
  }

  async fetch(request: Request): Promise<Response> {
    const upgrade = isUpgrade(request);
    this.name.learn(request);
    this.#closeSilent();
    try {
      if (upgrade) return await admit(this, request);
      const answer = () => answerProbe(request) ?? this.room.onRequest(request);
      return await this.enter(answer, { admission: "at once", renews: true, handsOut: true });
    } catch (error) {
      if (handedOver(request).base) revealName(error, this.name.value);
      if (upgrade) this.core.calls.report(error, "onConnect", "room");
      else this.core.calls.report(error, new URL(request.url).pathname, "route");
      return upgrade && isLive(request) ? refuseLive(request, error) : errorResponse(error);
    }
  }

  async receive(connection: Connection, message: string | ArrayBuffer): Promise<void> {
    const { connections } = this;
    const { calls, silence } = connections;
    const { dismissed, live } = attachmentOf(connection);
    silence.heard(connection);
    this.#closeSilent();
    // A client can go on sending after the room has closed its side.
    if (dismissed && !connections.isClosing(connection)) return;
    if (!this.#isWithinLimits(connection, message)) return;
    const isOwn = !live || typeof message !== "string";
    const frame = isOwn ? undefined : parseFrame(message);
    // A close waits for the client's generators, which go only as fast as it asks.
    if (frame?.[0] === "more" || frame?.[0] === "stop") {
      return calls.steer(connection, frame[1], frame[0]);
    }
    if (dismissed) return;
    if (isOwn) return await this.#deliver(connection, message);
    if (frame?.[0] === "call") return await calls.run(connection, frame, this.order);
    if (frame?.[0] === "message") {
      if (!this.#autoRespond(connection, frame[1])) await this.#deliver(connection, frame[1]);
      return;
    }
    // The platform has not answered a heartbeat, so the app has changed the auto-response.
    if (isBeat(connection, message)) return greet(this.core, connection);
    const malformed = fault("BAD_REQUEST", "A frame was malformed. Use hyper-durable/client.");
    connections.closeAtOnce(connection, farewellFor(malformed, MALFORMED));
  }

  #deliver(connection: Connection, message: string | ArrayBuffer): Promise<void> {
    return this.order.run(connection, (started) =>
      this.#notify(connection, "onMessage", () => {
        started();
        return this.room.onMessage(connection, message);
      }),
    );
  }

  /** Answers as the platform would have, had the client known to send this text bare. */
  #autoRespond(connection: Connection, text: string): boolean {
    const pair = this.core.ctx.getWebSocketAutoResponse();
    if (pair?.request !== text) return false;
    sendMessage([connection], pair.response);
    greet(this.core, connection);
    return true;
  }

  /** Refuses a message that is past a limit. */
  #isWithinLimits(connection: Connection, message: string | ArrayBuffer): boolean {
    const { connections } = this;
    const { messageBytes, messagesPerSecond } = limitsOf(this.core.options());
    if (floods(connection, messagesPerSecond)) {
      const text = `A connection may send ${messagesPerSecond} messages a second.`;
      const error = fault("TOO_LARGE", text, { status: 429 });
      connections.closeAtOnce(connection, farewellFor(error, FLOOD));
      return false;
    }
    if (!exceeds(message, messageBytes)) return true;
    const error = fault("TOO_LARGE", `A message holds ${messageBytes} bytes.`);
    const id = attachmentOf(connection).live ? callIdOf(message) : undefined;
    if (id === undefined) connections.closeAtOnce(connection, farewellFor(error, TOO_LARGE));
    else connections.calls.fail(connection, id, "", error);
    return false;
  }

  /** The platform has ended a socket. */
  async closed(connection: Connection, ...how: Closed): Promise<void> {
    finishClosing(connection, how[0], how[1]);
    if (attachmentOf(connection).ended) return;
    this.connections.left(connection);
    await this.order.run(connection, () => this.#onClose(connection, how));
  }

  /** Ends a socket that has no client behind it any more, and does not wait for the platform to. */
  giveUp(connection: Connection, reason: string): void {
    const { connections } = this;
    const wasOpen = isOpen(connection);
    markDismissed(connection);
    connections.left(connection);
    void this.order.run(connection, async () => {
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

  #closeSilent(): void {
    for (const connection of this.connections.silence.overdue()) {
      this.giveUp(connection, "The client's heartbeats have stopped.");
    }
  }

  async #onClose(connection: Connection, how: Closed): Promise<void> {
    const { ended, key } = attachmentOf(connection);
    if (ended) return;
    if (key) markDismissed(connection, true);
    await this.#notify(connection, "onClose", () => this.room.onClose(connection, ...how));
    this.connections.crowd.moved();
  }
}
