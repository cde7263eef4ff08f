import { RpcTarget } from "cloudflare:workers";
import { type Envelope, type RemoteItems, toWire } from "../../protocol.js";
import { expandHyperMap } from "../../state/map/hyper-map.js";
import { kindOf } from "../../values/kinds.js";
import { pack } from "../../values/pack.js";
import { findInstance, isRefusedByRpc, unsendableResult } from "../../values/sendable.js";
import type { Parts } from "../parts.js";
import { Generated } from "./generators.js";
import { isValueStream } from "./streams.js";

/** A result that is an object, for a stub that takes instances and generators. */
export function envelopeOf(result: object, host: Parts, member: string): Envelope {
  if (result instanceof Generated) return { items: new Items(result, host, member) };
  if (isValueStream(result)) return { value: result, mayHoldValues: true };
  // A stored field's value holds nothing that RPC refuses.
  const isStored = host.loader.fields.isStoredValue(result);
  const found = !isStored && findInstance(`${member}()`, result, isRefusedByRpc);
  if (found) throw unsendableResult(found);
  return withDisposer(pack(result), result);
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
  readonly #envelopeOf: (step: object) => Envelope;
  readonly #firstFailure = Promise.withResolvers<unknown>();

  constructor(generated: Generated, host: Parts, member: string) {
    super();
    this.#generated = generated;
    this.#envelopeOf = (step) => envelopeOf(step, host, member);
    // A monitor finds its client in the async context of the call. The RPCs for items are outside
    // that context, but a callback that is attached here keeps it.
    void this.#firstFailure.promise.then((error) => host.report(error, member, "stub"));
  }

  next(): Promise<Envelope> {
    return this.#answer(async () => {
      const { done, value } = await this.#generated.next();
      const item = this.#generated.call.handOut(expandHyperMap("an item", value));
      return this.#envelopeOf({ done, value: item });
    });
  }

  close(): Promise<Envelope> {
    return this.#answer(() => this.#generated.close().then(() => ({ value: null })));
  }

  #answer(work: () => Promise<Envelope>): Promise<Envelope> {
    return work().catch((error) => {
      this.#firstFailure.resolve(error);
      return { error: toWire(error, true) };
    });
  }

  [Symbol.dispose](): void {
    void this.close();
  }
}
