import { fault, revealName } from "../error.js";
import { handedOver } from "../hand-over.js";
import { exceeds } from "../live/frames.js";
import { ROOM_NAME } from "../object/extension/rows.js";
import {
  type CallPlan,
  type Extension,
  errorResponse,
  extend,
  type Plugin,
  whenDone,
} from "../object/extension.js";
import { attachmentOf, markDismissed } from "./attachment.js";
import { FLOOD, farewellFor, finishClosing, MALFORMED, TOO_LARGE } from "./closing.js";
import { checkConfig, viewsOf } from "./config.js";
import type { Connection } from "./connection.js";
import { Connections } from "./connections.js";
import { admit, type EntranceHost } from "./entrance.js";
import { greet, isBeat } from "./greeting.js";
import { answerProbe, isLive, isUpgrade, refuseLive } from "./handshake.js";
import type { RoomHooks } from "./hooks.js";
import { callIdOf, floods, parseFrame } from "./inbound.js";
import { limitsOf } from "./options.js";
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

/** The machinery of one room: it takes the platform's events to the hooks. */
export class Host implements Plugin, EntranceHost {
  readonly internals = INTERNALS;
  readonly fields = { [ROOM_NAME]: undefined };
  readonly room: RoomHooks;
  readonly core: Extension;
  readonly connections: Connections;

  constructor(room: RoomHooks) {
    this.room = room;
    this.core = extend(room) as Extension;
    this.connections = new Connections(this.core, room, {
      name: () => this.name,
      // Views run inside a commit, where no other call may start.
      report: ([first], error, view) =>
        queueMicrotask(() => void this.report(first as Connection, error, view)),
    });
    this.core.use(this);
  }

  get hasOwnAlarm(): boolean {
    return typeof Reflect.get(this.core.object, "onAlarm") === "function";
  }

  get name(): string {
    const { core } = this;
    const { id } = core.ctx;
    return (
      id.name ??
      ((core.rows.isLoaded() && (core.rows.managedFields("Names")[ROOM_NAME] as string)) || `${id}`)
    );
  }

  rememberName(): void {
    const { name } = this.core.ctx.id;
    if (name) this.core.rows.managedFields("Names")[ROOM_NAME] = name;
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
  async notify(connection: Connection, name: string, hook: () => unknown): Promise<void> {
    let entered = false;
    try {
      await this.enter(() => {
        entered = true;
        return hook();
      });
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
    try {
      if (upgrade) return await admit(this, request);
      const answer = () => answerProbe(request) ?? this.room.onRequest(request);
      return await this.enter(answer, { admission: "at once", handsOut: true });
    } catch (error) {
      if (handedOver(request).base) revealName(error, this.core.ctx.id.name ?? "");
      if (upgrade) this.core.calls.report(error, "onConnect", "room");
      else this.core.calls.report(error, new URL(request.url).pathname, "route");
      return upgrade && isLive(request) ? refuseLive(request, error) : errorResponse(error);
    }
  }

  async receive(connection: Connection, message: string | ArrayBuffer): Promise<void> {
    const { dismissed, live } = attachmentOf(connection);
    // A client can go on sending after the room has closed its side.
    if (dismissed || !this.#isWithinLimits(connection, message)) return;
    if (!live || typeof message !== "string") return await this.#deliver(connection, message);
    const frame = parseFrame(message);
    const { calls } = this.connections;
    switch (frame?.[0]) {
      case "call":
        return await calls.run(connection, frame[1], frame[2], frame[3], frame[4]);
      case "more":
      case "stop":
        return calls.steer(connection, frame[1], frame[0]);
      case "message":
        if (this.#autoRespond(connection, frame[1])) return;
        return await this.#deliver(connection, frame[1]);
    }
    // The platform has not answered a heartbeat, so the app has changed the auto-response.
    if (isBeat(connection, message)) return greet(this.core, connection);
    const malformed = fault("BAD_REQUEST", "A frame was malformed. Use hyper-durable/client.");
    this.connections.closeAtOnce(connection, farewellFor(malformed, MALFORMED));
  }

  #deliver(connection: Connection, message: string | ArrayBuffer): Promise<void> {
    return this.notify(connection, "onMessage", () => this.room.onMessage(connection, message));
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

  async closed(
    connection: Connection,
    code: number,
    reason: string,
    clean: boolean,
  ): Promise<void> {
    finishClosing(connection, code, reason);
    const { ended, key } = attachmentOf(connection);
    if (ended) return;
    if (key) markDismissed(connection, true);
    this.connections.left(connection);
    await this.notify(connection, "onClose", () =>
      this.room.onClose(connection, code, reason, clean),
    );
  }
}
