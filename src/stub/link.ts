import {
  fault,
  type HyperError,
  messageOf,
  NO_ALARM_IN_FACET,
  SCHEDULER_IN_FACET,
  toHyperError,
} from "../error.js";
import { type Envelope, type Extras, fromWire, type Step, THROWN_IN_BLOCK } from "../protocol.js";
import { copyMessage } from "../values/kinds.js";
import { MessageOrder } from "./message-order.js";
import { asPlainCall, isUnknownOperation, namesMethod } from "./named-methods.js";
import type { Pending } from "./pending.js";
import { answered, type RetryOptions, retry } from "./retry.js";

/** As much of the platform's stub as the library uses. */
interface NativeStub {
  __hyper(...args: [...Step, Extras]): Promise<Envelope>;
  fetch(...args: unknown[]): Promise<Response>;
}

/** What `$init`, `$once` and `$retry` have added to a stub. */
export interface Mode {
  readonly init?: [input: unknown];
  readonly once?: string;
  readonly retry?: RetryOptions;
}

/** The way to one object, shared by a stub and all that derive from it. */
export class Link {
  readonly id: DurableObjectId;
  /** Members that were named, and are neither called nor awaited yet. Each sends its read. */
  readonly undecided = new Set<Pending>();
  readonly #open: () => unknown;
  #native: NativeStub | undefined;
  readonly #order = new MessageOrder();

  constructor(id: DurableObjectId, open: () => unknown) {
    this.id = id;
    this.#open = open;
    this.#native = open() as NativeStub;
  }

  get native(): NativeStub {
    this.#native ??= this.#open() as NativeStub;
    return this.#native;
  }

  /** `Promise.all` awaits a read only after it has made all its calls, so each call sends them first. */
  sendEarlierReads(): void {
    if (this.undecided.size > 0) for (const read of this.undecided) read.start();
  }

  async fetch(...args: unknown[]): Promise<Response> {
    this.sendEarlierReads();
    const { native } = this;
    try {
      return await this.#order.send(() => native.fetch(...args));
    } catch (error) {
      this.#failed(native, error);
      throw error;
    }
  }

  send(step: Step, { init, once, retry: options }: Mode): Promise<unknown> {
    const extras: Extras = {};
    if (init) extras.init = init;
    if (once !== undefined) extras.once = once;
    else if (options) Object.assign(extras, { once: crypto.randomUUID(), unique: true });
    if (extras.once === undefined) return this.#inOrder(step, extras);
    // Every try must send the arguments as they are now.
    const message = copyMessage([step, extras] as const);
    return retry(() => this.#inOrder(...message), options);
  }

  #inOrder(given: Step, extras: Extras): Promise<unknown> {
    const isNamed = namesMethod(given);
    if (!isNamed && !this.#order.mustWait) return this.#attempt(given, extras);
    // It may leave later, and must have the arguments as they are now.
    const step = copyMessage(given);
    return this.#order.send(() =>
      isNamed ? this.#callNamed(step, extras) : this.#attempt(step, extras),
    );
  }

  #callNamed(step: Step, extras: Extras): Promise<unknown> {
    const read = (get: Step) => this.#attempt(get, extras.init ? { init: extras.init } : {});
    const sent = this.#attempt(step, extras).then(
      (reply) => ({ reply }),
      async (error) => {
        if (!isUnknownOperation(error)) throw error;
        return { reply: this.#attempt(await asPlainCall(step, read), extras) };
      },
    );
    this.#order.holdUntil(sent, () => this.#attempt(["hello", "", []], {}));
    return sent.then(({ reply }) => reply);
  }

  async #attempt([op, key, args]: Step, extras: Extras): Promise<unknown> {
    let native: NativeStub | undefined;
    let envelope: Envelope;
    try {
      native = this.native;
      // `await` subscribes to an RPC promise a microtask late. At older compatibility dates, one
      // that fails at once would be reported as an unhandled rejection.
      envelope = await native.__hyper(op, key, args, extras).then((answer) => answer);
    } catch (thrown) {
      this.#failed(native, thrown);
      throw platformError(thrown);
    }
    if (Object(envelope) !== envelope) return envelope;
    if ("value" in envelope) return envelope.value;
    const error = fromWire(envelope.error);
    error.remote = true;
    if (envelope.lost) {
      this.#failed(native, error);
      Object.assign(error, { code: "PLATFORM", retryable: true });
    } else answered.add(error);
    throw error;
  }

  #failed(native: NativeStub | undefined, error: unknown): void {
    // A reset breaks a native stub for good. A value that could not be sent does not, and calls
    // keep their order only on one stub.
    const unsent = (error as Partial<Error> | undefined)?.name === "DataCloneError";
    if (!unsent && this.#native === native) this.#native = undefined;
  }
}

/** What the platform's stub threw, as a HyperError. */
function platformError(cause: unknown): HyperError {
  const message = messageOf(cause);
  if (/implement.*__hyper/.test(message)) {
    return fault("BAD_CONFIG", "This object's class does not extend HyperDurable.", { cause });
  }
  if (NO_ALARM_IN_FACET.test(message)) return fault("BAD_CONFIG", SCHEDULER_IN_FACET, { cause });
  const byUser = message.endsWith(THROWN_IN_BLOCK);
  const error = toHyperError(cause, byUser ? "THROWN" : "PLATFORM");
  if (byUser) answered.add(error);
  return error;
}
