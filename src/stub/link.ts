import { fault, type HyperError } from "../error.js";
import { type Envelope, type Extras, onlyReads, type Step, stepsOf } from "../protocol.js";
import { anyRegistered } from "../values/classes.js";
import { copyMessage } from "../values/kinds.js";
import { pack } from "../values/pack.js";
import { findInstance, isRefusedByRpc, unsendableArgument } from "../values/sendable.js";
import { MessageOrder } from "./message-order.js";
import { asPlainCall, isUnknownOperation, namesMethod } from "./named-methods.js";
import type { Pending } from "./pending.js";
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
      this.failed(native, error);
      throw error;
    }
  }

  /** `send`, with a promise that has the members of the result. */
  call(step: Step, mode: Mode): Promise<unknown> {
    // A message that may be sent again has no one promise of the platform's to stand for it.
    if (mode.once !== undefined || mode.retry || namesMethod(step) || this.#order.mustWait) {
      return pipelined(this.send(step, mode));
    }
    const sent = { promise: undefined as unknown, path: IN_ENVELOPE };
    const result = this.#attempt(step, mode.init ? { ...CURRENT, init: mode.init } : CURRENT, sent);
    return pipelined(result, sent.promise ? sent : undefined);
  }

  send(step: Step, { init, once, retry: options }: Mode): Promise<unknown> {
    const extras: Extras = { ...CURRENT };
    if (init) extras.init = init;
    if (once !== undefined) extras.once = once;
    else if (options) Object.assign(extras, { once: crypto.randomUUID(), unique: true });
    if (extras.once === undefined) {
      const first = this.#inOrder(step, extras);
      if (!stepsOf(step).every(isRepeatable)) return first;
      // A stub that was kept while its object was reset finds out only now.
      return first.catch((error) => {
        // At older compatibility dates, returning a rejected promise is reported as unhandled.
        if (!isRetryable(error)) throw error;
        return this.#inOrder(step, extras);
      });
    }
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
      (error) => {
        if (!isUnknownOperation(error, "method")) throw error;
        return asPlainCall(step, read).then((plain) => ({ reply: this.#attempt(plain, extras) }));
      },
    );
    this.#order.holdUntil(sent, () => this.#attempt(["hello", "", []], {}));
    return sent.then(({ reply }) => reply);
  }

  /** Sends one message. `sent` is given the platform's promise of its answer. */
  async #attempt(step: Step, extras: Extras, sent?: { promise: unknown }): Promise<unknown> {
    let native: NativeStub | undefined;
    let envelope: Envelope;
    const [[op, key, args], rest] = anyRegistered() ? packed(step, extras) : [step, extras];
    try {
      native = this.native;
      const promise = native.__hyper(op, key, args, rest);
      // A wrapper of the stub may give an ordinary promise, which has no pipelining.
      if (sent && typeof promise === "function") sent.promise = promise;
      // `await` subscribes to an RPC promise a microtask late. At older compatibility dates, one
      // that fails at once would be reported as an unhandled rejection.
      envelope = await promise.then((answer) => answer);
    } catch (thrown) {
      this.failed(native, thrown);
      throw refusedArgument(step, extras, thrown) ?? platformError(thrown);
    }
    try {
      return open(envelope);
    } catch (error) {
      if (isRetryable(error)) this.failed(native, error);
      if (op !== "packed" || !isUnknownOperation(error, op)) throw error;
      throw fault(
        "UNKNOWN_CLASS",
        "Cannot send an instance: the object's hyper-durable is too old for registerClass.",
      );
    }
  }

  /** Has the next message open another native stub. */
  failed(native: NativeStub | undefined, error: unknown): void {
    // A reset breaks a native stub for good. A value that could not be sent does not, and calls
    // keep their order only on one stub.
    const unsent = (error as Partial<Error> | undefined)?.name === "DataCloneError";
    if (!unsent && this.#native === native) this.#native = undefined;
  }
}

function isRepeatable(step: Step): boolean {
  // A `sync` on the next instance would vouch for writes that the last one may have lost.
  return onlyReads(step) && !(step[0] === "storage" && step[1] === "sync");
}

function packed(step: Step, extras: Extras): [Step, Extras] {
  const { init, ...rest } = extras;
  if (!init && step[2].every((arg) => Object(arg) !== arg)) return [step, extras];
  const { value, tag } = pack([step, init]);
  return tag === undefined ? [step, extras] : [["packed", tag, value], rest];
}

function refusedArgument(step: Step, { init }: Extras, thrown: unknown): HyperError | undefined {
  if (Object(thrown).name !== "DataCloneError") return undefined;
  const lists = stepsOf(step).map(([, key, args]): [string, unknown] => [
    `${key}'s arguments`,
    args,
  ]);
  for (const [name, args] of [...lists, ["$init's arguments", init] as const]) {
    const found = findInstance(name, args, isRefusedByRpc);
    if (found) return unsendableArgument(found);
  }
  return undefined;
}
