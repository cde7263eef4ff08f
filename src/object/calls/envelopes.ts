import { RpcTarget } from "cloudflare:workers";
import { type Envelope, type RemoteItems, toWire } from "../../protocol.js";
import { portable } from "../../state/map/hyper-map.js";
import { kindOf } from "../../values/kinds.js";
import { pack } from "../../values/pack.js";
import { findInstance, isRefusedByRpc, unsendableResult } from "../../values/sendable.js";
import { Generated } from "./generators.js";

/** What the envelopes of one call need. */
export interface Sender {
  readonly member: string;
  /** Whether the value is a stored field's, which holds nothing that RPC refuses. */
  isStored(value: object): boolean;
  report(error: unknown): void;
}

/** A result that is an object, for a stub that takes instances and generators. */
export function envelopeOf(result: object, sender: Sender): Envelope {
  if (result instanceof Generated) return { items: new Items(result, sender) };
  if (!sender.isStored(result) && hasRefused(result)) {
    throw unsendableResult(
      findInstance(`${sender.member}()`, result, isRefusedByRpc) ?? "the result",
    );
  }
  return withDisposer(pack(result), result);
}

/** The quick half of `findInstance`, which keeps no path. */
function hasRefused(value: object, depth = 0, seen?: Set<object>): boolean {
  const kind = kindOf(value);
  if (!kind) return isRefusedByRpc(value);
  if (kind.binary || seen?.has(value)) return false;
  // Only a deep value can have a cycle.
  const visited = depth > 3 ? (seen ?? new Set()).add(value) : undefined;
  for (const item of kind.items(value)) {
    if (typeof item === "object" && item && hasRefused(item, depth + 1, visited)) return true;
  }
  return false;
}

/** The platform calls the disposer of the outermost object alone. A target's runs with its stub's. */
export function withDisposer<T extends object>(envelope: T, result: object): T {
  const dispose = kindOf(result) && Reflect.get(result, Symbol.dispose);
  if (typeof dispose !== "function") return envelope;
  return Object.assign(envelope, { [Symbol.dispose]: dispose.bind(result) });
}

/** One RPC for each item, which is the back pressure. */
class Items extends RpcTarget implements RemoteItems {
  readonly #generated: Generated;
  readonly #sender: Sender;
  #hasFailed = false;

  constructor(generated: Generated, sender: Sender) {
    super();
    this.#generated = generated;
    this.#sender = sender;
  }

  async next(): Promise<Envelope> {
    try {
      const { done, value } = await this.#generated.next();
      const item = this.#generated.handOut(portable("an item", value));
      return envelopeOf({ done, value: item }, this.#sender);
    } catch (error) {
      return this.#failure(error);
    }
  }

  async close(): Promise<Envelope> {
    try {
      await this.#generated.close();
      return { value: null };
    } catch (error) {
      return this.#failure(error);
    }
  }

  #failure(error: unknown): Envelope {
    if (!this.#hasFailed) this.#sender.report(error);
    this.#hasFailed = true;
    return { error: toWire(error, true) };
  }

  [Symbol.dispose](): void {
    void this.close();
  }
}
