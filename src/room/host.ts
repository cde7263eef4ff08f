import { checkInteger, fault, publicMessageOf, toHyperError } from "../error.js";
import { encode, encodeOr, type Wire } from "../live/codec.js";
import { ID_PARAM, LIVE_PARAM, type RoomFrame, VERSION } from "../live/frames.js";
import {
  type CallPlan,
  type Extension,
  errorResponse,
  extend,
  isCommitFailure,
  type Plugin,
  whenDone,
} from "../object/extension.js";
import { toWire } from "../protocol.js";
import { PREFIX } from "../storage/layout.js";
import { unsendableResult } from "../values/sendable.js";
import { asCaller, callContext } from "./caller.js";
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
import type { RoomHooks } from "./hooks.js";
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
  readonly #room: RoomHooks;
  readonly #core: Extension;
  readonly #sync: Sync;

  constructor(room: RoomHooks) {
    this.#room = room;
    this.#core = extend(room) as Extension;
    this.#sync = new Sync(this.#core);
    this.#core.use(this);
  }

  get name(): string {
    const core = this.#core;
    const { id } = core.ctx;
    return id.name ?? ((core.isLoaded && (core.managedFields("Names")[NAME] as string)) || `${id}`);
  }

  route(request: Request): Promise<Response> {
    return this.#core.route(request);
  }

  get #limits(): Required<Pick<RoomOptions, "messageBytes" | "messagesPerSecond">> {
    return { ...ROOM_LIMITS, ...this.#core.options };
  }

  start(): void {
    const core = this.#core;
    const { options } = core;
    const label = `${core.className}.options`;
    const check = (list: "sync" | "callable", what: string, is: (name: string) => unknown) => {
      const wrong = options[list].find((name) => core.isInternal(name) || !is(name));
      if (wrong === undefined) return;
      throw fault("BAD_CONFIG", `${label}.${list} lists "${wrong}", which is not ${what}.`);
    };
    check("sync", "a stored field", (name) => core.field(name));
    check("callable", "a method to call", (name) => core.method(name));
    for (const limit of ["messageBytes", "messagesPerSecond"] as const) {
      checkInteger(`${label}.${limit}`, this.#limits[limit], 1);
    }
    this.#sync.wake();
  }

  committed(names: readonly string[]): void {
    this.#sync.committed(names);
  }

  cleared(): void {
    const { notCreated, ctx } = this.#core;
    if (notCreated) for (const socket of ctx.getWebSockets()) closeFor(socket, notCreated);
  }

  /** Runs `work` as a call of its own, in its order among the others. */
  #enter<T>(work: () => T | PromiseLike<T>, plan?: Partial<CallPlan<never>>): Promise<T> {
    const run = (): T | Promise<T> => whenDone(work(), (value) => value);
    return this.#core.run({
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
      await this.#enter(() => {
        entered = true;
        return hook();
      });
    } catch (error) {
      // A room that cannot start would otherwise swallow every message.
      if (!entered) closeFor(connection, error);
      if (!this.#core.notCreated) await this.report(connection, error, name);
    }
  }

  async report(connection: Connection, error: unknown, member: string): Promise<void> {
    this.#core.report(error, member, "room");
    // A call that is running may be waiting for this one.
    const plan = { origin: "object", admission: "at once" } as const;
    await this.#enter(() => this.#room.onError(connection, error), plan).catch((failure) => {
      if (failure !== error) this.#core.report(failure, "onError", "room");
      console.error(error, failure);
    });
  }

  async fetch(request: Request): Promise<Response> {
    const upgrade = isUpgrade(request);
    try {
      if (upgrade) return await this.#connect(request);
      const answer = () => answerProbe(request) ?? this.#room.onRequest(request);
      return await this.#enter(answer, { admission: "at once", handsOut: true });
    } catch (error) {
      if (upgrade) this.#core.report(error, "onConnect", "room");
      else this.#core.report(error, new URL(request.url).pathname, "route");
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
        if (ctx.id.name) core.managedFields("Names")[NAME] = ctx.id.name;
        await room.onConnect(connection, context);
      });
      // A client that `onConnect` turns away never sees the state.
      if (live && isOpen(server)) this.#sync.join(server);
    } catch (error) {
      // What failed may be another call's commit or transaction, which is no verdict on this client.
      const undone = isCommitFailure(error) || toHyperError(error).code === "ROLLED_BACK";
      const refusal = undone
        ? fault("ROLLED_BACK", "A commit failed while this client joined.", { status: 503 })
        : error;
      if (!accepted) throw refusal;
      closeFor(server, refusal);
      await this.report(connection, error, "onConnect");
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
      return await this.notify(connection, "onMessage", () =>
        this.#room.onMessage(connection, frame[1]),
      );
    }
    const [, id, method, args] = frame;
    let reply: RoomFrame;
    try {
      reply = [
        "result",
        id,
        (await this.#enter(() => this.#call(connection, method, args))) as Wire,
      ];
    } catch (error) {
      this.#core.report(error, method, "room");
      reply = ["error", id, encodeError(error)];
    }
    // This follows the commit, so it leaves after the patch, and once both are durable.
    sendFrame([connection], reply);
  }

  #call(connection: Connection, method: string, wire: Wire): unknown {
    const core = this.#core;
    if (!core.options.callable.includes(method)) {
      throw fault("FORBIDDEN", `A client cannot call ${method}: it is not in options.callable.`);
    }
    const args = decodeArguments(wire);
    return whenDone(this.#room.onCall(connection, method, args), (verdict) => {
      if (verdict === false) throw fault("FORBIDDEN", `The room refused this call of ${method}.`);
      return asCaller(this.calls, connection, () =>
        whenDone(core.perform(["call", method, args]), (result) =>
          encodeOr(unsendableResult, `${method}()`, result),
        ),
      );
    });
  }
}

function isName(name: unknown): boolean {
  return typeof name === "string" && name !== "" && name.length <= ROOM_LIMITS.nameLength;
}

/** An error for the public: no stack, no cause, and only the properties that are plain values. */
function encodeError(thrown: unknown): Wire {
  const { properties } = toWire(thrown);
  const message = publicMessageOf(toHyperError(thrown));
  const plain = Object.entries(properties).filter(([, value]) => Object(value) !== value);
  if (properties.code === "THROWN") console.error(thrown);
  return encode({ message, properties: Object.fromEntries(plain) });
}
