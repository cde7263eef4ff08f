import {
  ALARM_IN_FACET,
  fault,
  type HyperError,
  messageOf,
  NO_ALARM_IN_FACET,
  toHyperError,
} from "../error.js";
import { type Envelope, fromWire, type RemoteItems, THROWN_IN_BLOCK } from "../protocol.js";
import { decoding } from "../values/classes.js";
import { isObject } from "../values/kinds.js";
import { unpack } from "../values/pack.js";
import { ONLY_BYTES } from "../values/sendable.js";
import { answered } from "./retry.js";

/** The result in an object's answer. Throws the error in it. */
export function open(envelope: Envelope): unknown {
  if (!isObject(envelope)) return envelope;
  if ("items" in envelope) return new Items(envelope.items, envelope as Partial<Disposable>);
  if ("error" in envelope) {
    const error = fromWire(envelope.error);
    error.remote = true;
    if (envelope.lost) Object.assign(error, { code: "PLATFORM", retryable: true });
    else answered.add(error);
    throw error;
  }
  let { value } = envelope;
  if (envelope.mayHoldValues) value = explainingFailure(value as ReadableStream);
  else if (envelope.tag !== undefined) {
    value = decoding("The call has run, but its result cannot be read", () => unpack(envelope));
  }
  // The platform gives a disposer to the outermost object alone.
  const dispose = (envelope as Partial<Disposable>)[Symbol.dispose];
  if (dispose && Object(value) === value) {
    const hidden = { value: dispose.bind(envelope), writable: true, configurable: true };
    Reflect.defineProperty(value as object, Symbol.dispose, hidden);
  }
  return value;
}

/** The same bytes. Whatever fails a stream, RPC says only that it "disconnected prematurely". */
function explainingFailure(stream: ReadableStream): ReadableStream {
  const { readable, writable } = new IdentityTransformStream();
  stream.pipeTo(writable, { preventAbort: true }).catch(() => {
    const message = `The stream broke off: it failed in the object, or the object was lost, or a chunk could not be sent. ${ONLY_BYTES}`;
    writable.abort(new Error(message)).catch(() => {});
  });
  return readable;
}

/** What the platform's stub threw, as a HyperError. */
export function platformError(cause: unknown): HyperError {
  const message = messageOf(cause);
  if (/implement.*__hyper/.test(message)) {
    return fault("BAD_CONFIG", "This object's class does not extend HyperDurable.", { cause });
  }
  if (NO_ALARM_IN_FACET.test(message)) return fault("BAD_CONFIG", ALARM_IN_FACET, { cause });
  const byUser = message.endsWith(THROWN_IN_BLOCK);
  const error = toHyperError(cause, byUser ? "THROWN" : "PLATFORM");
  if (byUser) answered.add(error);
  return error;
}

/** The items of an async generator method. */
class Items implements AsyncIterableIterator<unknown>, Disposable {
  /** An object knows a generator by this, so a method that returns these items streams them on. */
  readonly [Symbol.toStringTag] = "AsyncGenerator";
  #remote: RemoteItems | undefined;
  readonly #envelope: Partial<Disposable>;

  constructor(remote: RemoteItems, envelope: Partial<Disposable>) {
    this.#remote = remote;
    this.#envelope = envelope;
  }

  async next(): Promise<IteratorResult<unknown>> {
    const step = (await this.#ask("next")) as IteratorResult<unknown> | undefined;
    if (!step || step.done) this[Symbol.dispose]();
    return { done: step?.done ?? true, value: step?.value };
  }

  async return(): Promise<IteratorResult<unknown>> {
    await this.#ask("close");
    this[Symbol.dispose]();
    return { done: true, value: undefined };
  }

  async #ask(method: keyof RemoteItems): Promise<unknown> {
    try {
      return this.#remote && open(await this.#remote[method]().then((answer) => answer));
    } catch (error) {
      this[Symbol.dispose]();
      throw toHyperError(error, "PLATFORM");
    }
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  [Symbol.dispose](): void {
    if (this.#remote) this.#envelope[Symbol.dispose]?.();
    this.#remote = undefined;
  }
}
