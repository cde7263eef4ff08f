import { fault } from "../../error.js";
import { LIMITS } from "../../limits.js";
import { type Envelope, fromWire, toWire } from "../../protocol.js";
import { RECEIPT_ORDER, RECEIPTS } from "../../storage/layout.js";
import { Write } from "../../storage/store.js";
import { copy } from "../../values/kinds.js";
import { snapshotOf } from "../../values/snapshot.js";
import type { Core } from "../core.js";
import type { Plugin } from "../plugin.js";

/** A call under a key. With no outcome, part of it was saved and its end was not. */
interface Receipt {
  at: number;
  print: string;
  outcome?: Envelope;
}

/** The row that lists a receipt by age. */
interface OrderRow {
  at: number;
  key: string;
}

/** A call under a key that has not ended. */
export interface Claim {
  readonly key: string;
  readonly receipt: Receipt;
  readonly number: number;
  /** Whether storage has its receipt, with no outcome yet. */
  marked: boolean;
}

const PRUNE_ROWS = 64;

/** Makes calls under a key take effect once. */
export class Receipts implements Plugin {
  readonly #core: Core;
  /** For each key in use: resolves when that use ends. */
  readonly #locks = new Map<string, Promise<unknown>>();
  readonly #running = new Set<Claim>();
  #next: number | undefined;
  /** The oldest receipt that the last pruning left. */
  #oldest: { at: number; number: number } | undefined;

  constructor(core: Core) {
    this.#core = core;
  }

  isInUse(key: string): boolean {
    return this.#locks.has(key);
  }

  /** Runs `work` once no other use of the key is under way. */
  async exclusively<T>(key: string, work: () => Promise<T>): Promise<T> {
    while (this.#locks.has(key)) await this.#locks.get(key);
    const { promise, resolve } = Promise.withResolvers<void>();
    this.#locks.set(key, promise);
    try {
      return await work();
    } finally {
      this.#locks.delete(key);
      resolve();
    }
  }

  /** The result of an earlier call under the key, if there was one. Throws what it threw. */
  async recall(key: string, print: string): Promise<{ value: unknown } | undefined> {
    const receipt = await this.#core.store.storage.get<Receipt>(RECEIPTS + key);
    if (!receipt || this.#isExpired(receipt.at)) return undefined;
    if (receipt.print !== print) {
      throw fault("KEY_REUSED", `The key ${key} was already used for a different call.`);
    }
    if (!receipt.outcome) {
      throw fault(
        "OUTCOME_UNKNOWN",
        `The call under the key ${key} has run, in whole or in part, and its outcome was not kept. It does not run again: read the object's state.`,
      );
    }
    if ("error" in receipt.outcome) throw fromWire(receipt.outcome.error);
    return receipt.outcome;
  }

  #isExpired(at: number): boolean {
    return Date.now() - at > this.#core.options.receipts.maxAgeMs;
  }

  /** Makes room for one more receipt. */
  async claim(key: string, print: string): Promise<Claim> {
    const { storage } = this.#core.store;
    if (this.#next === undefined) {
      const [last] = await storage.list({ prefix: RECEIPT_ORDER, reverse: true, limit: 1 });
      this.#next ??= last ? numberOf(last[0]) + 1 : 0;
    }
    const number = this.#next++;
    await this.#prune(number - this.#core.options.receipts.maxCount);
    return { key, number, receipt: { at: Date.now(), print }, marked: false };
  }

  /** Deletes the receipts that are too old, and those numbered up to `upTo`. */
  async #prune(upTo: number): Promise<void> {
    const { store } = this.#core;
    const isDue = ({ at, number }: { at: number; number: number }): boolean =>
      number <= upTo || this.#isExpired(at);
    for (let limit = 2; !this.#oldest || isDue(this.#oldest); limit = PRUNE_ROWS) {
      const rows = await store.storage.list<OrderRow>({ prefix: RECEIPT_ORDER, limit });
      const write = new Write();
      this.#oldest = undefined;
      for (const [orderKey, { at, key }] of rows) {
        const entry = { at, number: numberOf(orderKey) };
        if (!isDue(entry)) this.#oldest ??= entry;
        else write.rows.set(orderKey, undefined).set(RECEIPTS + key, undefined);
      }
      store.write(write);
      if (rows.size < limit) return;
    }
  }

  /** From here on, any write also stores that this call has begun. */
  begin(claim: Claim): void {
    this.#running.add(claim);
  }

  /** The call's last commit is next, and `keep` follows it with no wait. */
  ending(claim: Claim): void {
    this.#running.delete(claim);
  }

  keep(claim: Claim, result: { value: unknown } | { error: unknown }): void {
    const outcome = "error" in result ? { error: toWire(result.error) } : result;
    try {
      snapshotOf(outcome, LIMITS.receiptBytes);
      claim.receipt.outcome = copy(outcome);
    } catch {
      // A stream, or too large. The receipt still stops a second run.
    }
    this.#write(claim);
  }

  written(): void {
    for (const claim of this.#running) if (!claim.marked) this.#write(claim);
  }

  cleared(): void {
    this.#oldest = undefined;
    for (const claim of this.#running) this.#write(claim);
  }

  #write(claim: Claim): void {
    const { key, receipt, number } = claim;
    const order: OrderRow = { at: receipt.at, key };
    const write = new Write();
    write.rows.set(RECEIPTS + key, { ...receipt });
    write.rows.set(RECEIPT_ORDER + String(number).padStart(16, "0"), order);
    write.update(claim, { marked: true });
    this.#core.store.write(write);
  }
}

function numberOf(orderKey: string): number {
  return Number(orderKey.slice(RECEIPT_ORDER.length));
}
