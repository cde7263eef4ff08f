import { RECEIPTS } from "../../storage/layout.js";
import { type Store, Write } from "../../storage/store.js";

export interface ReceiptLimits {
  readonly maxAgeMs: number;
  readonly maxCount: number;
}

interface Listed {
  readonly at: number;
  readonly number: number;
}

const PRUNE_ROWS = 64;

/** The rows that list one kind of receipt by age, each as `{ at, key }`. */
export class ReceiptList {
  readonly #store: Store;
  readonly #prefix: string;
  readonly #limits: ReceiptLimits;
  #next: number | undefined;
  /** The oldest receipt that the last pruning left. */
  #oldest: Listed | undefined;

  constructor(store: Store, prefix: string, limits: ReceiptLimits) {
    this.#store = store;
    this.#prefix = prefix;
    this.#limits = limits;
  }

  /** Makes room for one more receipt, and gives the key of its row in the list. */
  async nextKey(): Promise<string> {
    if (this.#next === undefined) {
      const range = { prefix: this.#prefix, reverse: true, limit: 1 };
      const [last] = await this.#store.storage.list(range);
      this.#next ??= last ? this.#numberOf(last[0]) + 1 : 0;
    }
    const number = this.#next++;
    await this.#prune(number - this.#limits.maxCount);
    return this.#prefix + String(number).padStart(16, "0");
  }

  cleared(): void {
    this.#oldest = undefined;
  }

  /** Deletes the receipts that are too old, and those numbered up to `upTo`. */
  async #prune(upTo: number): Promise<void> {
    const store = this.#store;
    const isDue = ({ at, number }: Listed): boolean =>
      number <= upTo || Date.now() - at > this.#limits.maxAgeMs;
    for (let limit = 2; !this.#oldest || isDue(this.#oldest); limit = PRUNE_ROWS) {
      const range = { prefix: this.#prefix, limit };
      const rows = await store.storage.list<{ at: number; key: string }>(range);
      const write = new Write();
      this.#oldest = undefined;
      for (const [listKey, { at, key }] of rows) {
        const entry = { at, number: this.#numberOf(listKey) };
        if (!isDue(entry)) this.#oldest ??= entry;
        else write.rows.set(listKey, undefined).set(RECEIPTS + key, undefined);
      }
      store.write(write);
      if (rows.size < limit) return;
    }
  }

  #numberOf(listKey: string): number {
    return Number(listKey.slice(this.#prefix.length));
  }
}
