import { checkInteger, fault } from "../error.js";
import type { HANDLE, Mirror } from "../object/extension.js";
import { pack } from "../values/pack.js";
import { type Address, addressOf } from "./address.js";
import { type Courier, courierOf } from "./courier.js";
import { SentMessage } from "./sent.js";
import type { BindingName, ClassOf, EnvOf, Message, OutboxOptions, Receiver } from "./types.js";

declare const OWNER: unique symbol;

const withOutbox = new WeakSet<Courier>();

/**
 * Sends other objects messages that apply exactly once, in order. A message is stored with the
 * object's fields, so the change and the news of it commit together or not at all. Its arguments are
 * copied at the send. An object may write to itself, and two may answer each other without end.
 *
 * @example
 * export class Account extends HyperDurable<Env> {
 *   balance = 0;
 *   outbox = new Outbox(this);
 *   pay(to: string, amount: number) {
 *     this.outbox.to("ACCOUNT", to).deposit(amount);
 *     this.balance -= amount;
 *   }
 *   deposit(amount: number) { this.balance += amount; }
 * }
 */
export class Outbox<Owner extends object = object> {
  declare readonly [HANDLE]: true;
  declare readonly [OWNER]: Owner;
  readonly #courier: Courier;

  /** Create it in a field or the constructor of a class that extends HyperDurable. */
  constructor(owner: Owner, { onFailure }: OutboxOptions = {}) {
    const courier = courierOf(owner, "new Outbox(this)");
    const isSecond = withOutbox.has(courier);
    withOutbox.add(courier);
    courier.outcomes.onFailure = onFailure;
    courier.owner.use({
      handles: [this],
      start() {
        const { className } = courier.owner;
        if (isSecond) throw fault("BAD_CONFIG", `${className} has two Outboxes. Keep one of them.`);
        if (onFailure === undefined || typeof onFailure === "function") return;
        throw fault("BAD_CONFIG", "The Outbox's onFailure must be a function.");
      },
    });
    this.#courier = courier;
  }

  /** The methods of the object with this name or id in `binding`. Calling one sends a message. */
  to<T, Binding extends BindingName<EnvOf<T>>>(
    this: { readonly [OWNER]: Mirror<T> },
    binding: Binding,
    nameOrId: string | DurableObjectId,
  ): Receiver<ClassOf<EnvOf<T>[Binding]>, T>;
  to(binding: string, nameOrId: string | DurableObjectId): unknown {
    return this.#receiver(addressOf(this.#courier.owner, binding, nameOrId));
  }

  #receiver(address: Address, input?: [input: unknown]): object {
    const get = (_: object, method: string | symbol): unknown => {
      // Awaiting or logging the receiver must send nothing.
      if (typeof method !== "string" || method in Object.prototype) return undefined;
      if (method === "then" || method === "toJSON") return undefined;
      if (method === "$init") return (given: unknown) => this.#receiver(address, [given]);
      if (method.startsWith("$")) {
        throw fault("BAD_REQUEST", `A message has no ${method}. It is retried, and applies once.`);
      }
      return (...given: unknown[]) => {
        const { value, tag } = pack([given, input] as const);
        const [args, init] = value;
        const message = { ...address, method, args, ...(init && { init }), ...(tag && { tag }) };
        return new SentMessage(this.#courier, this.#courier.send(message));
      };
    };
    return new Proxy({}, { get });
  }

  /** The messages that wait, oldest first: all of them, or the first `limit`. */
  list({ limit }: { limit?: number } = {}): Message[] {
    if (limit !== undefined) checkInteger("The limit of list", limit, 1);
    return this.#courier.list(limit);
  }

  /**
   * Gives up on a message, and returns whether it was waiting. Its reply does not run, since a
   * delivery whose answer was lost may have applied it.
   */
  drop(id: number): boolean {
    return this.#courier.drop(id);
  }
}
