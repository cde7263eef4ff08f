import { checkInteger, fault, toHyperError } from "../error.js";
import { encode, type Wire } from "../live/codec.js";
import { ID_PARAM, LIVE_PARAM, type RoomFrame, VERSION } from "../live/frames.js";
import { coreOf } from "../object/calls/method-door.js";
import { isThenable, perform } from "../object/calls/operations.js";
import type { Core } from "../object/core.js";
import type { Plugin } from "../object/plugin.js";
import { errorResponse } from "../object/router.js";
import { toWire } from "../protocol.js";
import { PREFIX } from "../storage/layout.js";
import { type Call, callContext } from "./caller.js";
import { closeFor, FLOOD, MALFORMED, TOO_LARGE } from "./closing.js";
import {
  attach,
  attachmentOf,
  type Connection,
  connectionOf,
  isOpen,
  sendFrame,
} from "./connection.js";
import {
  answerProbe,
  isLive,
  isUpgrade,
  offeredProtocols,
  queryOf,
  refuseLive,
  socketPair,
  upgraded,
} from "./handshake.js";
import type { HyperRoom } from "./hyper-room.js";
import { decodeArguments, exceeds, floods, parseFrame } from "./inbound.js";
import { ROOM_LIMITS, type RoomOptions } from "./options.js";
import { LIVE_TAG, Sync } from "./sync.js";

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

/** The room's name, for a wake on an id that has none. */
const NAME = `${PREFIX}room`;

/** The machinery of one room: it takes the platform's events to the hooks. */
export class Host implements Plugin {
  readonly internals = INTERNALS;
  readonly fields = { [NAME]: undefined };
  readonly calls = callContext();
  readonly #room: HyperRoom;
  readonly #core: Core;
  readonly #sync: Sync;

  constructor(room: HyperRoom) {
    this.#room = room;
    this.#core = coreOf(room);
    this.#sync = new Sync(this.#core);
    this.#core.use(this);
  }

  get name(): string {
    const core = this.#core;
    const { id } = core.ctx;
    return id.name ?? ((core.isOpen && (core.fields.hidden[NAME] as string)) || id.toString());
  }

  get #limits(): Required<Pick<RoomOptions, "messageBytes" | "messagesPerSecond">> {
    return { ...ROOM_LIMITS, ...this.#core.options };
  }

  start(): void {
    const { options, fields, members, object } = this.#core;
    const label = `${members.className}.options`;
    const check = (list: "sync" | "callable", what: string, is: (name: string) => unknown) => {
      const wrong = options[list].find((name) => members.isInternal(name) || !is(name));
      if (wrong === undefined) return;
      throw fault("BAD_CONFIG", `${label}.${list} lists "${wrong}", which is not ${what}.`);
    };
    check("sync", "a stored field", (name) => Object.is(fields.find(name)?.holder, object));
    check(
      "callable",
      "a method to call",
      (name) => typeof Reflect.get(object, name) === "function",
    );
    for (const limit of ["messageBytes", "messagesPerSecond"] as const) {
      checkInteger(`${label}.${limit}`, this.#limits[limit], 1);
    }
    this.#sync.wake();
  }

  committed(names: readonly string[]): void {
    this.#sync.committed(names);
  }

  cleared(): void {
    const { lifecycle, ctx } = this.#core;
    if (lifecycle.created) return;
    for (const socket of ctx.getWebSockets()) closeFor(socket, lifecycle.notCreated());
  }

  /** Runs `work` as a call of its own, once the object takes calls, and commits. */
  async #enter<T>(work: () => T | Promise<T>): Promise<T> {
    const core = this.#core;
    const { lifecycle } = core;
    // Start-up may itself be waiting for this call.
    while (!lifecycle.starting) {
      const waiting = lifecycle.busy ?? lifecycle.admit();
      if (!waiting) break;
      await waiting;
    }
    return await core.attend(work);
  }

  /** Runs a hook that has no caller to fail, and hands what it throws to `onError`. */
  async notify(connection: Connection, hook: () => unknown): Promise<void> {
    let entered = false;
    try {
      await this.#enter(() => {
        entered = true;
        return hook();
      });
    } catch (error) {
      // A room that cannot start would otherwise swallow every message.
      if (!entered) closeFor(connection, error);
      if (this.#core.lifecycle.created) await this.report(connection, error);
    }
  }

  async report(connection: Connection, error: unknown): Promise<void> {
    await this.#enter(() => this.#room.onError(connection, error)).catch((failure) =>
      console.error(error, failure),
    );
  }

  async fetch(request: Request): Promise<Response> {
    const upgrade = isUpgrade(request);
    try {
      if (upgrade) return await this.#connect(request);
      return await this.#enter(() => answerProbe(request) ?? this.#room.onRequest(request));
    } catch (error) {
      return upgrade && isLive(request) ? refuseLive(request, error) : errorResponse(error);
    }
  }

  async #connect(request: Request): Promise<Response> {
    const room = this.#room;
    const core = this.#core;
    const { ctx } = core;
    const id = queryOf(request, ID_PARAM) || crypto.randomUUID();
    const live = isLive(request);
    if (live && queryOf(request, LIVE_PARAM) !== VERSION) {
      throw fault("BAD_REQUEST", "The client and the room need the same hyper-durable version.");
    }
    if (!isName(id)) {
      throw fault("TOO_LARGE", `A connection's id holds ${ROOM_LIMITS.nameLength} characters.`);
    }
    const [client, server] = socketPair();
    const connection = connectionOf(server);
    const context = { request };
    attach(server, { id, live, since: Date.now() });

    let protocol: string | undefined;
    let accepted = false;
    try {
      await this.#enter(async () => {
        protocol = await room.getProtocol(offeredProtocols(request), context);
        const tags = await room.getConnectionTags(connection, context);
        if (!Array.isArray(tags) || tags.length > ROOM_LIMITS.tags || !tags.every(isName)) {
          throw fault(
            "BAD_CONFIG",
            `getConnectionTags must return up to ${ROOM_LIMITS.tags} strings of 1 to ${ROOM_LIMITS.nameLength} characters.`,
          );
        }
        attach(server, { tags: [...tags] });
        ctx.acceptWebSocket(server, [...new Set(live ? [LIVE_TAG, ...tags] : tags)]);
        accepted = true;
        if (ctx.id.name) core.fields.hidden[NAME] = ctx.id.name;
        await room.onConnect(connection, context);
      });
      // A client that `onConnect` turns away never sees the state.
      if (live && isOpen(server)) this.#sync.join(server);
    } catch (error) {
      // What failed may be another call's commit or transaction, which is no verdict on this client.
      const undone = core.entries.isFailure(error) || toHyperError(error).code === "ROLLED_BACK";
      const refusal = undone
        ? fault("ROLLED_BACK", "A commit failed while this client joined.", { status: 503 })
        : error;
      if (!accepted) throw refusal;
      closeFor(server, refusal);
      await this.report(connection, error);
    }
    return upgraded(client, protocol);
  }

  async receive(connection: Connection, message: string | ArrayBuffer): Promise<void> {
    // A client can go on sending after the room has closed its side.
    if (attachmentOf(connection).dismissed) return;
    const { messageBytes, messagesPerSecond } = this.#limits;
    if (floods(connection, messagesPerSecond)) {
      const text = `A connection may send ${messagesPerSecond} messages a second.`;
      return closeFor(connection, fault("TOO_LARGE", text, { status: 429 }), FLOOD);
    }
    if (exceeds(message, messageBytes)) {
      const text = `A message holds ${messageBytes} bytes.`;
      return closeFor(connection, fault("TOO_LARGE", text), TOO_LARGE);
    }
    const framed = typeof message === "string" && attachmentOf(connection).live;
    const frame = framed ? parseFrame(message) : (["message", message] as const);
    if (!frame) {
      const text = "A frame was malformed. Use hyper-durable/client.";
      return closeFor(connection, fault("BAD_REQUEST", text), MALFORMED);
    }
    if (frame[0] === "message") {
      return await this.notify(connection, () => this.#room.onMessage(connection, frame[1]));
    }
    const [, id, method, args] = frame;
    let reply: RoomFrame;
    try {
      reply = ["result", id, await this.#enter(() => this.#call(connection, method, args))];
    } catch (error) {
      reply = ["error", id, encodeError(error)];
    }
    // This follows the commit, so it leaves after the patch, and once both are durable.
    sendFrame([connection], reply);
  }

  async #call(connection: Connection, method: string, wire: Wire): Promise<Wire> {
    const core = this.#core;
    if (!core.options.callable.includes(method)) {
      throw fault("FORBIDDEN", `A client cannot call ${method}: it is not in options.callable.`);
    }
    const args = decodeArguments(wire);
    const verdict = this.#room.onCall(connection, method, args);
    if ((isThenable(verdict) ? await verdict : verdict) === false) {
      throw fault("FORBIDDEN", `The room refused this call of ${method}.`);
    }
    const call: Call = { connection };
    try {
      const result = this.calls.run(call, () => perform(core, ["call", method, args]));
      return encode(isThenable(result) ? await result : result);
    } finally {
      call.connection = undefined;
    }
  }
}

function isName(name: unknown): boolean {
  return typeof name === "string" && name !== "" && name.length <= ROOM_LIMITS.nameLength;
}

/** An error for the public: no stack, no cause, and only the properties that are plain values. */
function encodeError(thrown: unknown): Wire {
  const { message, properties } = toWire(thrown);
  const plain = Object.entries(properties).filter(([, value]) => Object(value) !== value);
  if (properties.code === "THROWN") console.error(thrown);
  return encode({ message, properties: Object.fromEntries(plain) });
}
