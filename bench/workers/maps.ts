import { DurableObject } from "cloudflare:workers";
import * as today from "hyper-durable";
import * as released from "last-release";
import { type Item, item, keyOf, pick, quantity, times } from "./data.ts";
import { rowsWritten } from "./rows-written.ts";

/** The keys that the first `calls` edits went to. */
function edited(calls: number, size: number): string[] {
  return [...new Set(times(calls, (n) => keyOf(pick(n, size))))];
}

/** One row an entry, by hand. */
export class HandTable extends DurableObject {
  #kv = this.ctx.storage.kv;
  #size = this.#kv.get<number>("size") ?? 0;

  grow(by: number): number {
    for (const end = this.#size + by; this.#size < end; this.#size++) {
      this.#kv.put(keyOf(this.#size), item(this.#size));
    }
    this.#kv.put("size", this.#size);
    return this.#size;
  }

  edit(n: number): number {
    const key = keyOf(pick(n, this.#size));
    const entry = this.#kv.get(key) as Item;
    entry.qty++;
    this.#kv.put(key, entry);
    return 1;
  }

  changes(calls: number): number {
    return quantity(edited(calls, this.#size).map((key) => this.#kv.get(key) as Item));
  }

  rowsWritten(): number {
    return rowsWritten(this.ctx.storage);
  }
}

function tableOf(library: typeof today) {
  return class extends library.HyperDurable {
    items = new library.HyperMap<string, Item>();

    grow(by: number): number {
      const { size } = this.items;
      for (let n = size; n < size + by; n++) this.items.set(keyOf(n), item(n));
      return this.items.size;
    }

    edit(n: number): number {
      (this.items.get(keyOf(pick(n, this.items.size))) as Item).qty++;
      return 1;
    }

    changes(calls: number): number {
      return quantity(edited(calls, this.items.size).map((key) => this.items.get(key) as Item));
    }

    rowsWritten(): number {
      return rowsWritten(this.ctx.storage);
    }
  };
}

export const HyperTable = tableOf(today);
export const ReleasedTable = tableOf(released);
