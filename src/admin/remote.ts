import { fault, type HyperError, messageOf, toHyperError } from "../error.js";
import { fromWire } from "../protocol.js";
import { LINK, type Link } from "../stub/link.js";
import { HyperNamespaceProxy, type NamespaceLike } from "../stub/namespace.js";
import { isRetryable } from "../stub/retry.js";
import { stubs } from "../values/kinds.js";
import { ADMIN_METHOD, type Answer, type Input, type Operations, type Output } from "./protocol.js";

/** A typed stub, or the platform's. */
export type AdminStub = { readonly $id: DurableObjectId } | { readonly id: DurableObjectId };

/** A typed namespace, from the platform's or from one that is typed already. */
export function objectsOf(namespace: NamespaceLike): HyperNamespaceProxy<unknown> {
  return namespace instanceof HyperNamespaceProxy ? namespace : new HyperNamespaceProxy(namespace);
}

export function opened<T>(answer: Answer<T>): T {
  if ("error" in answer) throw fromWire(answer.error);
  return answer.value;
}

/** The Worker's side of one object's admin. */
export class Remote {
  readonly #stub: object;
  /** Only a typed stub can find its object again after a restart. */
  readonly #link: Link | undefined;

  constructor(stub: AdminStub) {
    this.#stub = stub;
    this.#link = stubs.has(stub) ? Reflect.get(stub, LINK) : undefined;
    if (typeof Object(this.#link?.native ?? stub).fetch !== "function") {
      throw fault("BAD_CONFIG", "Pass the stub of one object, such as CARTS.getByName(name).");
    }
  }

  async ask<Op extends keyof Operations>(op: Op, input: Input<Op>): Promise<Output<Op>> {
    const link = this.#link;
    const native = link?.native;
    let answer: Answer<Output<Op>>;
    try {
      const stub = (native ?? this.#stub) as Record<string, (...args: unknown[]) => Promise<never>>;
      answer = (await stub[ADMIN_METHOD]?.(op, input).then((value) => value)) as never;
    } catch (thrown) {
      link?.failed(native, thrown);
      throw explained(thrown);
    }
    return opened(answer);
  }

  /** `ask`, for what may be asked twice. A stub that was kept may find only now that it is broken. */
  async askSurely<Op extends keyof Operations>(op: Op, input: Input<Op>): Promise<Output<Op>> {
    try {
      return await this.ask(op, input);
    } catch (error) {
      if (!this.#link || !isRetryable(error as HyperError)) throw error;
      return await this.ask(op, input);
    }
  }
}

export function notEnabled(): HyperError {
  return fault(
    "FORBIDDEN",
    "The object's class has not called enableAdmin(this) in its constructor.",
  );
}

function explained(thrown: unknown): HyperError {
  const message = messageOf(thrown);
  const isMissing = message.includes(ADMIN_METHOD) || message.includes("does not support RPC");
  return isMissing ? notEnabled() : toHyperError(thrown, "PLATFORM");
}
