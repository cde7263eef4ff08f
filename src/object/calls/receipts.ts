import { fault, publicMessageOf, REPORTED, restating, toHyperError } from "../../error.js";
import { LIMITS } from "../../limits.js";
import { fromWire, toWire, type WireError } from "../../protocol.js";
import { RECEIPT_LISTS, RECEIPTS } from "../../storage/layout.js";
import { type Store, Write } from "../../storage/store.js";
import { decoding } from "../../values/classes.js";
import { copy } from "../../values/kinds.js";
import { type Packed, pack, unpack } from "../../values/pack.js";
import { snapshotOf } from "../../values/snapshot.js";
import type { Call } from "../commit/running.js";
import type { Plugin } from "../plugin.js";
import { fingerprint } from "./fingerprint.js";
import type { Outcome, ReceiptRequest } from "./plan.js";
import { type ReceiptLimits, ReceiptList } from "./receipt-list.js";

/** A call under a key. With no outcome, part of it was saved and its end was not. */
interface Receipt {
  at: number;
  /** The fingerprint of the call. Stored data has it under this name. */
  print: string;
  outcome?: Packed | { error: WireError };
}

/** A call under a key, from its admission to its reply: the two rows of the receipt that it makes. */
export interface Claim {
  readonly key: string;
  readonly receipt: Receipt;
  readonly isPublic: boolean;
  /** The key of the row that lists it by age. */
  readonly listKey: string;
  /** Whether storage has the receipt, with no outcome yet. */
  marked: boolean;
  /** Whether storage has the result too. */
  isKept?: boolean;
}

/** The statuses that ask a caller to try again later. */
const TRY_AGAIN = [408, 425, 429, 502, 503, 504];

function isTransient(error: unknown): boolean {
  const { status, retryable, overloaded } = Object(error);
  return TRY_AGAIN.includes(status) || retryable === true || overloaded === true;
}

/** Makes calls under a key take effect once. */
export class Receipts implements Plugin {
  /** Until a call's last commit, a write that may hold its changes also stores that it has begun. */
  readonly running = new Map<Claim, Call>();
  readonly #store: Store;
  readonly #limits: ReceiptLimits;
  readonly #lists = new Map<string, ReceiptList>();
  /** For each key in use: resolves when that use ends. */
  readonly #locks = new Map<string, PromiseWithResolvers<void>>();

  constructor(store: Store, limits: ReceiptLimits) {
    this.#store = store;
    this.#limits = limits;
  }

  isInUse({ key }: ReceiptRequest): boolean {
    return this.#locks.has(key);
  }

  /** Waits until no other use of the key is under way. Call `unlock` when this one has ended. */
  async lock({ key }: ReceiptRequest): Promise<void> {
    while (this.#locks.has(key)) await this.#locks.get(key)?.promise;
    this.#locks.set(key, Promise.withResolvers());
  }

  unlock(key: string): void {
    this.#locks.get(key)?.resolve();
    this.#locks.delete(key);
  }

  /** The result of an earlier call under the key, or else this call's fingerprint. Throws what it threw. */
  async recall(request: ReceiptRequest): Promise<{ value: unknown } | { fingerprint: string }> {
    const { key, list, step } = request;
    // Only `$once` has keys that two different calls could share.
    const own = list === "once" ? await fingerprint(step) : "";
    const receipt = await this.#store.storage.get<Receipt>(RECEIPTS + key);
    if (!receipt || Date.now() - receipt.at > this.#limitsOf(request).maxAgeMs)
      return { fingerprint: own };
    const call = request.publicForMs ? `The call of ${step[1]}` : `The call under the key ${key}`;
    if (receipt.print !== own) {
      throw fault("KEY_REUSED", `The key ${key} was already used for a different call.`);
    }
    if (!receipt.outcome) {
      throw fault(
        "OUTCOME_UNKNOWN",
        `${call} has run, in whole or in part, and its outcome was not kept. It does not run again: read the object's state.`,
      );
    }
    if ("error" in receipt.outcome) throw restating(fromWire(receipt.outcome.error), REPORTED);
    const { outcome } = receipt;
    return {
      value: decoding(`${call} has run, but its result cannot be read`, () => unpack(outcome)),
    };
  }

  /** A count would let one client push out another's receipts. */
  #limitsOf({ publicForMs }: ReceiptRequest): ReceiptLimits {
    return publicForMs ? { maxAgeMs: publicForMs, maxCount: Infinity } : this.#limits;
  }

  /** Makes room for one more receipt. */
  async claim(request: ReceiptRequest, fingerprint: string): Promise<Claim> {
    const { key, list: name, publicForMs } = request;
    const list =
      this.#lists.get(name) ??
      new ReceiptList(this.#store, RECEIPT_LISTS[name], this.#limitsOf(request));
    this.#lists.set(name, list);
    const listKey = await list.nextKey();
    const receipt = { at: Date.now(), print: fingerprint };
    return { key, listKey, receipt, isPublic: publicForMs !== undefined, marked: false };
  }

  /** Stores the outcome, with no wait after the last commit. A promise asks whether storage is lost. */
  keep(claim: Claim, call: Call, outcome: Outcome): Promise<void> | undefined {
    if (claim.isKept && "value" in outcome) return undefined;
    const isUntouched = !call.maybeSaved && !claim.marked;
    const error = "error" in outcome ? outcome.error : undefined;
    // All its changes were undone by another's fault, so a repeat may as well run.
    if (isUntouched && call.failure && Object(error).code === "OUTCOME_UNKNOWN") return undefined;
    if (!call.maybeSaved && isTransient(error)) return void this.#delete(claim);
    if (!this.#store.mayBeLost(error)) return void this.#writeOutcome(claim, outcome);
    // An error of the platform's is no outcome, but what was saved must not be saved twice.
    if (!isUntouched) this.#write(claim);
    return this.#store.isLost(error).then((isLost) => {
      if (!isLost) this.#writeOutcome(claim, outcome);
    });
  }

  /** Stores the result in the transaction that is all of `call`, so that no crash can part them. */
  keepResult(call: Call, value: unknown): void {
    for (const [claim, running] of this.running) {
      if (running !== call) continue;
      this.#writeOutcome(claim, { value });
      this.#store.assign(claim, { isKept: true });
    }
  }

  #writeOutcome(claim: Claim, given: Outcome): void {
    const outcome = "error" in given ? { error: toWire(given.error) } : given;
    if (claim.isPublic && "error" in given && "error" in outcome) {
      outcome.error.message = publicMessageOf(toHyperError(given.error));
    }
    delete claim.receipt.outcome;
    try {
      snapshotOf(outcome, LIMITS.receiptBytes);
      claim.receipt.outcome = copy("error" in outcome ? outcome : pack(outcome.value));
    } catch {
      // A stream, or too large. The receipt still stops a second run.
    }
    this.#write(claim);
  }

  written(): void {
    for (const [claim, call] of this.running) {
      if (call.maybeSaved && !claim.marked) this.#write(claim);
    }
  }

  cleared(): void {
    for (const list of this.#lists.values()) list.cleared();
    for (const call of this.running.values()) call.maybeSaved = true;
    for (const claim of this.running.keys()) this.#write(claim);
  }

  #delete({ key, listKey, marked }: Claim): void {
    const write = new Write();
    if (marked) write.rows.set(RECEIPTS + key, undefined).set(listKey, undefined);
    this.#store.write(write);
  }

  #write(claim: Claim): void {
    const { key, receipt, listKey } = claim;
    const write = new Write();
    write.rows.set(RECEIPTS + key, { ...receipt });
    write.rows.set(listKey, { at: receipt.at, key });
    write.hasInstance = Object(receipt.outcome).tag !== undefined;
    write.update(claim, { marked: true });
    this.#store.write(write);
  }
}
