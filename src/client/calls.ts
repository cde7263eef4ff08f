import { fault, type HyperError } from "../error.js";
import { decode, encodeOr, type Wire } from "../live/codec.js";
import { type CallFlags, type ClientFrame, RECEIPT_MS, type RoomFrame } from "../live/frames.js";
import { fromWire, type WireError } from "../protocol.js";
import { unsendableArgument } from "../values/sendable.js";
import { Items } from "./items.js";
import { disconnected, type Letter, type SendQueue } from "./send-queue.js";
import { unreadable } from "./unreadable.js";

/** Hears how far a call has come. One that is cut off will be sent again. A generator ends with its items. */
export type Progress = (stage: "sent" | "started" | "cut off" | "ended") => void;

/** Well within the life of its receipt, however long the last attempt takes to arrive. */
const RESEND_MS = RECEIPT_MS * 0.4;

interface Call {
  readonly method: string;
  readonly letter: Letter;
  readonly progress: Progress | undefined;
  /** When it was first sent, and whether the room then kept a receipt. */
  sent?: { at: number; once: boolean };
  /** Why its reply did not come. */
  cutOffBy?: HyperError;
  resolve(value: unknown): void;
}

export type Reply = Extract<RoomFrame, [string, number, ...unknown[]]>;

/** A client's calls, from the send queue to their replies. */
export class Calls {
  readonly #queue: SendQueue;
  readonly #resend: boolean;
  /** The calls that were sent on the current socket. */
  readonly #sent = new Map<number, Call>();
  readonly #streams = new Map<number, { call: Call; items: Items }>();
  #lastId = 0;

  constructor(queue: SendQueue, resend: boolean) {
    this.#queue = queue;
    this.#resend = resend;
  }

  /** Whether a call waits for its reply, or a generator is open. */
  get areUnderWay(): boolean {
    return this.#sent.size + this.#streams.size > 0;
  }

  call(method: string, args: unknown[], progress?: Progress): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const fail = (error: unknown): void => {
        progress?.("ended");
        reject(error);
      };
      try {
        this.#queue.post(this.#letterOf(method, args, { progress, resolve }, fail));
      } catch (error) {
        fail(error);
      }
    });
  }

  #letterOf(
    method: string,
    args: unknown[],
    { progress, resolve }: Pick<Call, "progress" | "resolve">,
    fail: (error: HyperError) => void,
  ): Letter {
    const id = ++this.#lastId;
    const wire = encodeOr(unsendableArgument, `${method}'s arguments`, args, -1);
    const bare = JSON.stringify(["call", id, method, wire] satisfies ClientFrame);
    const flags: CallFlags = {
      ...(this.#resend && { once: true }),
      ...(progress && { watched: true }),
    };
    const flagged =
      this.#resend || progress ? `${bare.slice(0, -1)},${JSON.stringify(flags)}]` : bare;
    const letter: Letter = {
      dataFor({ hello }) {
        const isTooLate = call.sent && (!hello || Date.now() - call.sent.at > RESEND_MS);
        if (isTooLate) throw call.cutOffBy;
        return hello ? flagged : bare;
      },
      sent: ({ hello }) => {
        call.sent ??= { at: Date.now(), once: this.#resend && hello !== undefined };
        delete call.cutOffBy;
        this.#sent.set(id, call);
        progress?.(hello ? "sent" : "started");
      },
      refused(error) {
        const { cutOffBy: cause } = call;
        if (!cause) return fail(error);
        const message = `${method} was cut off, and may or may not have run. ${cause.message}`;
        fail(fault("OUTCOME_UNKNOWN", message, { cause }));
      },
      expired: () => disconnected(`${method} was not sent: the room is out of reach.`),
    };
    const call: Call = { method, letter, progress, resolve };
    return letter;
  }

  handle(frame: Reply): void {
    const [, id] = frame;
    const call = this.#sent.get(id);
    if (frame[0] === "started") call?.progress?.("started");
    else if (frame[0] === "result" && call) this.#resolve(id, call, frame[2]);
    else if (frame[0] === "stream" && call) this.#openStream(id, call);
    else if (frame[0] === "item") this.#push(id, frame[2]);
    else if (frame[0] === "end") this.#closeStream(id);
    else if (frame[0] === "error") {
      // A room sends only an error's text and numbers, so it never holds an instance.
      const error = fromWire(decode(frame[2]) as WireError);
      this.#closeStream(id, error);
      if (this.#sent.delete(id)) call?.letter.refused(error);
    }
  }

  #resolve(id: number, call: Call, result: Wire): void {
    this.#sent.delete(id);
    try {
      call.resolve(decode(result));
      call.progress?.("ended");
    } catch (error) {
      const what = `${call.method} has run, but its result cannot be read`;
      call.letter.refused(unreadable(what, error));
    }
  }

  #openStream(id: number, call: Call): void {
    const items = new Items((action) => {
      const data = JSON.stringify([action, id] satisfies ClientFrame);
      this.#queue.post({ dataFor: () => data, refused() {}, isForThisLink: true });
      if (action === "stop" && this.#streams.delete(id)) call.progress?.("ended");
    });
    this.#sent.delete(id);
    this.#streams.set(id, { call, items });
    call.resolve(items.iterator);
  }

  #push(id: number, item: Wire): void {
    const stream = this.#streams.get(id);
    try {
      stream?.items.push(decode(item));
    } catch (error) {
      stream?.items.fail(unreadable(`Cannot read an item of ${stream.call.method}`, error));
    }
  }

  #closeStream(id: number, error?: Error): void {
    const stream = this.#streams.get(id);
    this.#streams.delete(id);
    stream?.items.end(error);
    stream?.call.progress?.("ended");
  }

  /** The socket has gone, and with it the replies to the calls that were sent. */
  cutOff(cause: HyperError): void {
    const calls = [...this.#sent.values()];
    this.#sent.clear();
    for (const call of calls) {
      call.cutOffBy = cause;
      if (call.sent?.once) call.progress?.("cut off");
    }
    this.#queue.cutOff(calls.filter(({ sent }) => sent?.once).map(({ letter }) => letter));
    for (const { sent, letter } of calls) if (!sent?.once) letter.refused(cause);
    const error = fault("OUTCOME_UNKNOWN", `A generator was cut off. ${cause.message}`, { cause });
    for (const id of [...this.#streams.keys()]) this.#closeStream(id, error);
  }
}
