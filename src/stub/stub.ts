import { fault } from "../error.js";
import type { Step } from "../protocol.js";
import { stubs } from "../values/kinds.js";
import { recordBatch } from "./batch.js";
import { LINK, type Link, type Mode } from "./link.js";
import { callStep, type IsMethod } from "./named-methods.js";
import { awaitable, Pending } from "./pending.js";
import { checkRetry, type RetryOptions } from "./retry.js";
import { isProbe, type Members, storageSurface, surface } from "./surface.js";

/** The Proxy behind `HyperStub`. */
export function createStub(link: Link, isMethod: IsMethod, mode: Mode = {}): object {
  return new Stub(link, isMethod, mode).proxy;
}

class Stub implements Members {
  readonly proxy: object = surface(this);
  readonly #link: Link;
  readonly #isMethod: IsMethod;
  readonly #mode: Mode;

  constructor(link: Link, isMethod: IsMethod, mode: Mode) {
    this.#link = link;
    this.#isMethod = isMethod;
    this.#mode = mode;
    stubs.add(this.proxy);
  }

  member(name: string): unknown {
    const link = this.#link;
    switch (name) {
      case "$id":
        return link.id;
      case "$raw":
        return link.native;
      case LINK:
        return link;
      case "$storage":
        return storageSurface((step) => this.#send(step));
      case "fetch":
        return (...args: unknown[]) => this.#fetch(args);
      case "$retry":
        return (options: RetryOptions = {}) => this.#with({ retry: checkRetry(options) });
      case "$once":
        return (key: string) => this.#once(key);
      case "$batch":
        return async (build: (batch: unknown) => unknown, options?: { atomic?: boolean }) =>
          await this.#send([
            "batch",
            options?.atomic ? "atomic" : "",
            recordBatch(build, this.#isMethod),
          ]);
      case "$init":
        return (input: unknown) => this.#init(input);
      default:
        return this.#readOrCall(name);
    }
  }

  #with(more: Mode): object {
    return createStub(this.#link, this.#isMethod, { ...this.#mode, ...more });
  }

  #send(step: Step): Promise<unknown> {
    this.#link.undecided.sendAll();
    return this.#link.send(step, this.#mode);
  }

  /** Both a read and a call, since only the object knows which the name is. */
  #readOrCall(name: string): unknown {
    const { undecided } = this.#link;
    const read = new Pending(undecided, () => this.#link.send(["get", name, []], this.#mode));
    if (!this.#isMethod(name) && !isProbe(name)) undecided.add(read);
    return awaitable((...args: unknown[]) => {
      undecided.remove(read);
      undecided.sendAll();
      return this.#link.call(callStep(name, args, this.#isMethod), this.#mode);
    }, read);
  }

  async #fetch(args: unknown[]): Promise<Response> {
    const { once, init } = this.#mode;
    if (once !== undefined) throw fault("BAD_REQUEST", "$once cannot cover fetch. Call a method.");
    if (init) await this.#send(["init", "", []]);
    return await this.#link.fetch(...args);
  }

  #once(key: string): object {
    if (typeof key === "string" && key !== "") return this.#with({ once: key });
    throw fault("BAD_REQUEST", "The key of $once must be a string that is not empty.");
  }

  /** Unlike any other stub, this one can be awaited. If it is used instead, that call creates. */
  #init(input: unknown): object {
    const link = this.#link;
    const creating: Mode = { ...this.#mode, init: [input] };
    const create = new Pending(link.undecided, () =>
      link.send(["init", "", []], creating).then(() => this.proxy),
    );
    link.undecided.add(create);
    const promise = awaitable({}, create);
    const next = this.#with(creating);
    const both = new Proxy(next, {
      get(_, key) {
        if (Object.hasOwn(promise, key)) return Reflect.get(promise, key);
        link.undecided.remove(create);
        return Reflect.get(next, key);
      },
    });
    stubs.add(both);
    return both;
  }
}
