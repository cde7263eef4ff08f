import { DurableObject } from "cloudflare:workers";
import { HyperDurable, HyperMap } from "hyper-durable";
import * as released from "last-release";
import { datedItem, type Item, item, keyOf, pick, quantity, times } from "./data.ts";
import { rowsWritten } from "./rows-written.ts";

/** It takes no object from the old record, since a peer cannot store its own Proxy of one. */
function replaceOne(items: Item[], n: number): void {
  const at = pick(n, items.length);
  const make = "at" in items[at] ? datedItem : item;
  items[at] = { ...make(at), qty: items[at].qty + 1 };
}

/** Native RPC, and one `kv.put` of the field that changed. */
export class HandList extends DurableObject {
  count = this.ctx.storage.kv.get<number>("count") ?? 0;
  items = this.ctx.storage.kv.get<Item[]>("items") ?? [];

  fill(size: number, dated = false): number {
    this.items = times(size, dated ? datedItem : item);
    this.ctx.storage.kv.put("items", this.items);
    return size;
  }

  increment(): number {
    this.ctx.storage.kv.put("count", ++this.count);
    return 1;
  }

  edit(n: number): number {
    this.items[pick(n, this.items.length)].qty++;
    this.ctx.storage.kv.put("items", this.items);
    return 1;
  }

  replace(n: number): number {
    replaceOne(this.items, n);
    this.ctx.storage.kv.put("items", this.items);
    return 1;
  }

  size(): number {
    return this.items.length;
  }

  changes(): number {
    return this.count + quantity(this.items);
  }

  rowsWritten(): number {
    return rowsWritten(this.ctx.storage);
  }
}

/** The same methods for each library that stores fields by itself, on its own base class. */
// biome-ignore lint/suspicious/noExplicitAny: TypeScript asks this of a mixin's constructor
export function withList<Base extends abstract new (...args: any[]) => object>(Base: Base) {
  abstract class List extends Base {
    declare count: number;
    declare items: Item[];

    fill(size: number, dated = false): number {
      this.items = times(size, dated ? datedItem : item);
      return size;
    }

    increment(): number {
      this.count++;
      return 1;
    }

    edit(n: number): number {
      this.items[pick(n, this.items.length)].qty++;
      return 1;
    }

    replace(n: number): number {
      replaceOne(this.items, n);
      return 1;
    }

    size(): number {
      return this.items.length;
    }

    changes(): number {
      return this.count + quantity(this.items);
    }
  }
  return List;
}

export class HyperList extends withList(HyperDurable) {
  count = 0;
  items: Item[] = [];
  ballast: string[] = [];
  #calls = 0;

  rowsWritten(): number {
    return rowsWritten(this.ctx.storage);
  }

  /** Gives the object a field that the timed calls never read. */
  weighDown(megabytes: number): number {
    this.ballast = times(megabytes * 1000, (n) => String(n).padEnd(1000, "."));
    return this.ballast.length;
  }

  /** `increment`, which counts only if it is the first since a wake. */
  incrementFirst(): number {
    this.count++;
    return Number(this.#calls++ === 0);
  }

  /** A read, likewise. */
  readFirst(): number {
    return Number(this.#calls++ === 0 && this.count >= 0);
  }

  /** `size`, likewise. */
  sizeFirst(): number {
    return this.#calls++ === 0 ? this.items.length : 0;
  }

  /** Throws memory away and closes the database, as an eviction does. */
  sleep(): void {
    this.ctx.abort("asleep");
  }
}

export class FrozenList extends HyperList {
  static options = { frozen: ["items"] };
}

/** Its records are its default, which must be watched for changes too. */
export class DefaultList extends FrozenList {
  items = times(20_000, item);
}

export class ReleasedList extends withList(released.HyperDurable) {
  count = 0;
  items: Item[] = [];
  ballast: string[] = [];

  rowsWritten(): number {
    return rowsWritten(this.ctx.storage);
  }
}

/** The same calls, with each record an entry. */
export class MapList extends HyperDurable {
  count = 0;
  items = new HyperMap<string, Item>();

  fill(size: number, dated = false): number {
    for (let n = 0; n < size; n++) this.items.set(keyOf(n), dated ? datedItem(n) : item(n));
    return size;
  }

  increment(): number {
    this.count++;
    return 1;
  }

  edit(n: number): number {
    (this.items.get(keyOf(pick(n, this.items.size))) as Item).qty++;
    return 1;
  }

  replace(n: number): number {
    const key = keyOf(pick(n, this.items.size));
    const old = this.items.get(key) as Item;
    this.items.set(key, { ...old, qty: old.qty + 1 });
    return 1;
  }

  size(): number {
    return this.items.size;
  }

  changes(): number {
    return this.count + quantity(this.items.values());
  }

  rowsWritten(): number {
    return rowsWritten(this.ctx.storage);
  }
}
