import { fault, HyperError } from "../error.js";
import { encodeOr } from "../live/codec.js";
import type { ClientFrame } from "../live/frames.js";
import { unsendableArgument } from "../values/sendable.js";

type Data = string | ArrayBuffer | ArrayBufferView;

interface Call {
  readonly method: string;
  resolve(value: unknown): void;
  reject(error: HyperError): void;
}

interface Waiting {
  readonly data: Data;
  /** Absent for a message. */
  readonly call?: { id: number; timer: ReturnType<typeof setTimeout> };
}

/** Sent together, this many stay within a room's default burst. */
const MAX_WAITING = 500;

export function disconnected(message: string): HyperError {
  return new HyperError(message, { code: "DISCONNECTED", status: 503 });
}

/** Sends calls and messages in order, each at most once, and holds them while there is no socket. */
export class Outbox {
  readonly #offlineMs: number;
  readonly #calls = new Map<number, Call>();
  readonly #waiting = new Set<Waiting>();
  #transmit: ((data: Data) => void) | undefined;
  #closed: HyperError | undefined;
  #lastId = 0;

  constructor(offlineMs: number) {
    this.#offlineMs = offlineMs;
  }

  send(message: Data): void {
    const isBytes = message instanceof ArrayBuffer || ArrayBuffer.isView(message);
    if (!isBytes && typeof message !== "string") {
      throw fault("BAD_REQUEST", "A message must be text or bytes. Use JSON.stringify.");
    }
    const data = isBytes ? message : frameText(["message", message]);
    // The caller may reuse its buffer.
    if (!this.#sendNow(data)) this.#waiting.add({ data: structuredClone(data) });
  }

  call(method: string, args: unknown[]): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const id = ++this.#lastId;
      const data = frameText([
        "call",
        id,
        method,
        encodeOr(unsendableArgument, `${method}'s arguments`, args, -1),
      ]);
      if (!this.#sendNow(data)) {
        const giveUp = (): void => {
          this.#waiting.delete(waiting);
          this.take(id)?.reject(disconnected(`${method} was not sent: the room is out of reach.`));
        };
        const waiting = { data, call: { id, timer: setTimeout(giveUp, this.#offlineMs) } };
        this.#waiting.add(waiting);
      }
      this.#calls.set(id, { method, resolve, reject });
    });
  }

  /** Returns false if the data has to wait, and throws if it cannot. */
  #sendNow(data: Data): boolean {
    if (this.#closed) throw this.#closed;
    if (!this.#transmit && this.#waiting.size >= MAX_WAITING) {
      throw disconnected(`Not sent: ${MAX_WAITING} calls and messages are waiting for the room.`);
    }
    this.#transmit?.(data);
    return this.#transmit !== undefined;
  }

  /** The call that a reply is for. */
  take(id: number): Call | undefined {
    const call = this.#calls.get(id);
    this.#calls.delete(id);
    return call;
  }

  open(transmit: (data: Data) => void): void {
    this.#transmit = transmit;
    for (const { data } of this.#drain()) transmit(data);
  }

  /** The socket has gone, and with it the replies to the calls that were sent. */
  cutOff(cause: HyperError): void {
    if (!this.#transmit) return;
    this.#transmit = undefined;
    for (const { method, reject } of this.#calls.values()) {
      const message = `${method} was cut off, and may or may not have run. ${cause.message}`;
      reject(fault("OUTCOME_UNKNOWN", message, { cause }));
    }
    this.#calls.clear();
  }

  /** There will be no other socket. */
  close(error: HyperError): void {
    this.cutOff(error);
    this.#closed = error;
    for (const { call } of this.#drain()) if (call) this.take(call.id)?.reject(error);
  }

  #drain(): Waiting[] {
    const all = [...this.#waiting];
    this.#waiting.clear();
    for (const { call } of all) if (call) clearTimeout(call.timer);
    return all;
  }
}

function frameText(frame: ClientFrame): string {
  return JSON.stringify(frame);
}
