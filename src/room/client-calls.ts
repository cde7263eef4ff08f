import { fault, publicIssuesOf, publicMessageOf, toHyperError } from "../error.js";
import { encode, encodeOr, type Wire } from "../live/codec.js";
import { type ClientFrame, MARK, RECEIPT_MS } from "../live/frames.js";
import { PREFIX } from "../object/extension/rows.js";
import { type Extension, Generated, isAsyncGenerator, whenDone } from "../object/extension.js";
import { toWire } from "../protocol.js";
import { checkArguments } from "../schemas/arguments.js";
import { unsendableResult } from "../values/sendable.js";
import { attachmentOf } from "./attachment.js";
import { asCaller, callContext } from "./caller.js";
import type { Connection } from "./connection.js";
import type { RoomHooks } from "./hooks.js";
import { decodeArguments } from "./inbound.js";
import { ItemStream } from "./item-stream.js";
import { ROOM_LIMITS } from "./options.js";
import type { Order } from "./order.js";
import { sendAll, sendFrame } from "./sending.js";

type CallFrame = Extract<ClientFrame, ["call", ...unknown[]]>;

/** In place of a result: the room closed the connection before the call's turn came. */
const DROPPED = Symbol("dropped");

/** What one client has under way. */
interface Work {
  /** Calls that have yet to have their reply, or their generator's last item. */
  unanswered: number;
  readonly streams: Map<number, ItemStream>;
}

export interface ClientCallsHost {
  /** While patches are held back, resolves when they have left. A reply must follow its patch. */
  published(): Promise<void> | undefined;
  replied(connection: Connection): void;
  isGone(connection: Connection): boolean;
  isTurnedAway(connection: Connection): boolean;
}

/** Runs the calls of live clients, and replies to them. */
export class ClientCalls {
  readonly #context = callContext();
  readonly #core: Extension;
  readonly #room: RoomHooks;
  readonly #host: ClientCallsHost;
  readonly #work = new WeakMap<Connection, Work>();

  constructor(core: Extension, room: RoomHooks, host: ClientCallsHost) {
    this.#core = core;
    this.#room = room;
    this.#host = host;
  }

  get caller(): Connection | undefined {
    return this.#context.getStore()?.connection;
  }

  #workOf(connection: Connection): Work {
    const work = this.#work.get(connection) ?? { unanswered: 0, streams: new Map() };
    this.#work.set(connection, work);
    return work;
  }

  isAwaitingReply(connection: Connection): boolean {
    return this.#workOf(connection).unanswered > 0;
  }

  /** Resolves when the call has ended, or its generator has. Until then the room stays awake. */
  async run(connection: Connection, frame: CallFrame, order: Order): Promise<void> {
    const [, id, method] = frame;
    const work = this.#workOf(connection);
    work.unanswered++;
    try {
      const result = await order.run(connection, async (started) =>
        this.#host.isTurnedAway(connection)
          ? DROPPED
          : await this.#enter(connection, frame, started),
      );
      if (result instanceof Generated) await this.#stream(connection, id, method, result);
      else if (result !== DROPPED) {
        // This follows the commit, so it leaves after the patch, and once both are durable.
        await this.#host.published();
        sendAll([connection], `${MARK}["result",${id},${result}]`);
      }
    } catch (error) {
      await this.#host.published();
      this.fail(connection, id, method, error);
    }
    work.unanswered--;
    this.#host.replied(connection);
  }

  async #enter(
    connection: Connection,
    [, id, method, args, { once, watched } = {}]: CallFrame,
    started: () => void,
  ): Promise<unknown> {
    const { key } = attachmentOf(connection);
    // A name that is refused anyway must not cost a receipt.
    const hasReceipt = once && key && this.#core.options().callable.includes(method);
    return await this.#core.calls.run({
      origin: "outside",
      admission: "in order",
      renews: true,
      handsOut: true,
      receipt: hasReceipt
        ? {
            key: `${PREFIX}client:${key}:${id}`,
            list: "client",
            step: ["call", method, []],
            publicForMs: RECEIPT_MS,
            // Its first run has started, so the client's next call need not wait.
            onDuplicate: started,
          }
        : undefined,
      work: () =>
        this.#call(connection, method, args, () => {
          // The client drops its optimistic update at the next patch.
          if (watched) sendFrame(connection, ["started", id]);
          started();
        }),
    });
  }

  /** Gives the JSON of the method's result, or its generator. */
  #call(connection: Connection, method: string, wire: Wire, started: () => void): unknown {
    const core = this.#core;
    if (!core.options().callable.includes(method)) {
      throw fault("FORBIDDEN", `A client cannot call ${method}: it is not in options.callable.`);
    }
    const given = decodeArguments(wire);
    const finish = (result: unknown): unknown =>
      isAsyncGenerator(result) && attachmentOf(connection).key
        ? result
        : JSON.stringify(encodeOr(unsendableResult, `${method}()`, result));
    const perform = (args: unknown[]): unknown => {
      started();
      return core.calls.atomically(method, () =>
        asCaller(this.#context, connection, () =>
          whenDone(core.calls.perform(["call", method, args]), finish),
        ),
      );
    };
    return whenDone(this.#room.onCall(connection, method, given), (verdict) => {
      if (verdict === false) throw fault("FORBIDDEN", `The room refused this call of ${method}.`);
      return whenDone(checkArguments(core, method, given), perform);
    });
  }

  async #stream(
    connection: Connection,
    id: number,
    method: string,
    items: Generated,
  ): Promise<void> {
    const { streams } = this.#workOf(connection);
    const stream = new ItemStream(this.#host.published);
    items.around = <T>(step: () => T): T => asCaller(this.#context, connection, step) as T;
    try {
      if (streams.size >= ROOM_LIMITS.streams || streams.has(id)) {
        await items.close();
        throw fault("TOO_LARGE", `A client may have ${ROOM_LIMITS.streams} generators open.`);
      }
      streams.set(id, stream);
      if (this.#host.isGone(connection)) stream.stop();
      // Its first step must not wait, or a patch without its changes could come first.
      void whenDone(this.#host.published(), () => sendFrame(connection, ["stream", id]));
      await stream.run(connection, id, method, items).finally(this.#host.published);
      sendFrame(connection, ["end", id]);
    } finally {
      if (streams.get(id) === stream) streams.delete(id);
    }
  }

  /** The client has taken a batch of a generator's items, or has left its loop. */
  steer(connection: Connection, id: number, action: "more" | "stop"): void {
    const { streams } = this.#workOf(connection);
    const stream = streams.get(id);
    // It ends at its next `yield`, which may be far off, and must not count as open until then.
    if (action === "stop") streams.delete(id);
    if (stream) stream[action]();
    else {
      // If it has ended, the client knows by now and ignores this.
      const lost = fault("OUTCOME_UNKNOWN", "The room restarted while this generator was open.");
      sendFrame(connection, ["error", id, encodeError(lost)]);
    }
  }

  /** The client has gone. */
  stopStreams(connection: Connection): void {
    for (const stream of this.#workOf(connection).streams.values()) stream.stop();
  }

  fail(connection: Connection, id: number, method: string, error: unknown): void {
    this.#core.calls.report(error, method, "room");
    sendFrame(connection, ["error", id, encodeError(error)]);
  }
}

/** An error for the public: no stack, no cause, and of its properties the plain values and `issues`. */
function encodeError(thrown: unknown): Wire {
  const { properties } = toWire(thrown);
  const error = toHyperError(thrown);
  const message = publicMessageOf(error);
  const plain = Object.entries(properties).filter(([, value]) => Object(value) !== value);
  const issues = publicIssuesOf(error);
  if (issues) plain.push(["issues", issues]);
  if (properties.code === "THROWN") console.error(thrown);
  return encode({ message, properties: Object.fromEntries(plain) });
}
