import { type Envelope, type Extras, onlyReads, type Step, stepsOf } from "../protocol.js";
import { copy } from "../values/kinds.js";
import { packed, refusedArgument } from "./arguments.js";
import { MethodFallback, namesMethod, refusedInstance } from "./older/first-release.js";
import { Undecided } from "./pending.js";
import { pipelined } from "./pipeline.js";
import { open, platformError } from "./results.js";
import { isRetryable, type RetryOptions, retry } from "./retry.js";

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

/** The member of a typed stub that gives its link, for the library alone. */
export const LINK = "__hyper:link";

const CURRENT: Extras = { current: true };
const IN_ENVELOPE = ["value"];

/**
 * What is special about one exchange. `pipelined` gives its promise the members of the result, and
 * `repeatable` sends it once more if the platform fails.
 */
type Manner = "plain" | "pipelined" | "repeatable";

/** The way to one object, shared by a stub and all that derive from it. */
export class Link {
  readonly id: DurableObjectId;
  readonly undecided: Undecided = new Undecided();
  readonly #openNative: () => unknown;
  #native: NativeStub | undefined;
  /** Made for the first step that needs it, which most stubs never send. */
  #fallback: MethodFallback | undefined;

  constructor(id: DurableObjectId, openNative: () => unknown) {
    this.id = id;
    this.#openNative = openNative;
    this.#native = openNative() as NativeStub;
  }

  get native(): NativeStub {
    this.#native ??= this.#openNative() as NativeStub;
    return this.#native;
  }

  async fetch(...args: unknown[]): Promise<Response> {
    this.undecided.sendAll();
    const { native } = this;
    const order = this.#fallback?.order;
    try {
      return await (order ? order.send(() => native.fetch(...args)) : native.fetch(...args));
    } catch (error) {
      this.failed(native, error);
      throw error;
    }
  }

  /** `send`, with a promise that has the members of the result. */
  call(step: Step, mode: Mode): Promise<unknown> {
    // A message that may be sent again has no one promise of the platform's to stand for it.
    if (hasReceipt(mode) || this.#needsFallback(step)) return pipelined(this.send(step, mode));
    return this.#exchange(step, extrasOf(mode), "pipelined");
  }

  send(step: Step, mode: Mode): Promise<unknown> {
    const extras = extrasOf(mode);
    if (!hasReceipt(mode)) return this.#sendInOrder(step, extras, isRepeatable(step));
    // Every try must send the arguments as they are now.
    const message = copy([step, extras] as const, { keepShared: true });
    return retry(() => this.#sendInOrder(...message), mode.retry);
  }

  #needsFallback(step: Step): boolean {
    return namesMethod(step) || this.#fallback?.order.mustWait === true;
  }

  #sendInOrder(step: Step, extras: Extras, repeats = false): Promise<unknown> {
    if (!this.#needsFallback(step)) {
      return this.#exchange(step, extras, repeats ? "repeatable" : "plain");
    }
    this.#fallback ??= new MethodFallback((...message) => this.#exchange(...message, "plain"));
    const sent = this.#fallback.send(step, extras);
    return repeats ? sent.catch((error) => this.#repeat(step, extras, error)) : sent;
  }

  /** A stub that was kept while its object was reset finds out only from a message that fails. */
  #repeat(step: Step, extras: Extras, error: unknown): Promise<unknown> {
    if (!isRetryable(error)) throw error;
    return this.#sendInOrder(step, extras);
  }

  /** Sends one message and opens its answer. Every call comes this way, so it makes one promise. */
  #exchange(step: Step, extras: Extras, manner: Manner): Promise<unknown> {
    let native: NativeStub | undefined;
    let answer: Promise<Envelope>;
    try {
      const message = packed(step, extras);
      native = this.native;
      answer = message
        ? native.__hyper(...message[0], message[1])
        : native.__hyper(step[0], step[1], step[2], extras);
    } catch (thrown) {
      answer = Promise.reject(thrown);
    }
    const result = answer.then(
      (envelope) => {
        try {
          return open(envelope);
        } catch (error) {
          if (isRetryable(error)) this.failed(native, error);
          if (manner === "repeatable") return this.#repeat(step, extras, error);
          throw refusedInstance(error) ?? error;
        }
      },
      (thrown) => {
        this.failed(native, thrown);
        const error =
          (wasNotSent(thrown) && refusedArgument(step, extras)) || platformError(thrown);
        if (manner === "repeatable") return this.#repeat(step, extras, error);
        throw error;
      },
    );
    if (manner !== "pipelined") return result;
    // A wrapper of the stub may give an ordinary promise, which has no pipelining.
    const canPipeline = typeof answer === "function";
    return pipelined(result, canPipeline ? { promise: answer, path: IN_ENVELOPE } : undefined);
  }

  /** Has the next message open another native stub. */
  failed(native: NativeStub | undefined, error: unknown): void {
    // A reset breaks a native stub for good. A value that could not be sent does not, and calls
    // keep their order only on one stub.
    if (!wasNotSent(error) && this.#native === native) this.#native = undefined;
  }
}

function hasReceipt(mode: Mode): boolean {
  return mode.once !== undefined || mode.retry !== undefined;
}

function extrasOf(mode: Mode): Extras {
  const extras = mode.init ? { ...CURRENT, init: mode.init } : CURRENT;
  if (mode.once !== undefined) return { ...extras, once: mode.once };
  return mode.retry ? { ...extras, once: crypto.randomUUID(), unique: true } : extras;
}

function isRepeatable(step: Step): boolean {
  if (step[0] === "batch") return stepsOf(step).every(isRepeatable);
  // A `sync` on the next instance would vouch for writes that the last one may have lost.
  return onlyReads(step) && !(step[0] === "storage" && step[1] === "sync");
}

function wasNotSent(error: unknown): boolean {
  return (error as Partial<Error> | undefined)?.name === "DataCloneError";
}
