import { checkInteger, fault } from "../../error.js";
import { LIMITS } from "../../limits.js";
import { checkKey } from "../../storage/layout.js";
import { ABSENT } from "../host.js";
import type { ListOptions } from "./key-order.js";
import { Shelf } from "./shelf.js";

/** The key under which a HyperMap keeps its shelf, for the library alone. */
export const SHELF: unique symbol = Symbol("shelf");

/**
 * A field with one row per entry, for state that does not fit in memory. It has Map's API, takes
 * string keys, iterates in key order, and needs SQLite storage.
 *
 * @example
 * class Site extends HyperDurable<Env> {
 *   users = new HyperMap<string, { visits: number }>();
 *   visit(id: string) { this.users.get(id)!.visits++; }
 * }
 */
export class HyperMap<K extends string = string, V = unknown> {
  /** @internal */
  [SHELF]: Shelf = new Shelf();

  constructor(entries?: Iterable<readonly [K, V]> | null) {
    for (const [key, value] of entries ?? []) this.set(key, value);
    // `map[key] = value` would be lost, so let it throw.
    Object.seal(this);
  }

  get size(): number {
    this[SHELF].use();
    return this[SHELF].size;
  }

  /**
   * Changes to the value are saved until the running calls end, and no longer. Get the entry again
   * in each call, rather than keeping it.
   */
  get(key: K): V | undefined {
    const value = this[SHELF].get(key);
    return value === ABSENT ? undefined : (value as V);
  }

  has(key: K): boolean {
    return this[SHELF].has(key);
  }

  set(key: K, value: V): this {
    this[SHELF].set(key, value);
    return this;
  }

  getOrInsert(key: K, value: V): V {
    return this.getOrInsertComputed(key, () => value);
  }

  getOrInsertComputed(key: K, compute: (key: K) => V): V {
    if (!this.has(key)) this.set(key, compute(key));
    return this.get(key) as V;
  }

  delete(key: K): boolean {
    return this[SHELF].delete(key);
  }

  clear(): void {
    if (this.size === 0) return;
    const { host } = this[SHELF];
    this[SHELF] = Object.assign(new Shelf(), { host });
    host?.markAssigned();
  }

  /** A range of entries, in key order. `start` is in the range and `end` is not. */
  list(options: ListOptions = {}): Map<K, V> {
    const { prefix = "", start = "", end = "", limit } = options;
    // One more character lets `start` be the successor of the longest key.
    for (const bound of [prefix, start.replace?.(/\0$/, ""), end])
      checkKey("A bound of list", bound);
    if (limit !== undefined) checkInteger("The limit of list", limit, 0);
    const found = new Map<K, V>();
    if (limit === 0) return found;
    for (const [key, value] of this.#entries(options)) {
      if (found.set(key, value).size === limit) break;
    }
    return found;
  }

  *#entries(options: ListOptions): MapIterator<[K, V]> {
    const shelf = this[SHELF];
    for (const [key, row] of shelf.scan(options)) {
      if (shelf !== this[SHELF]) return;
      const value = shelf.get(key, row);
      if (value !== ABSENT) yield [key as K, value as V];
    }
  }

  entries(): MapIterator<[K, V]> {
    return this.#entries({});
  }

  *keys(): MapIterator<K> {
    const shelf = this[SHELF];
    for (const [key] of shelf.scan({})) {
      if (shelf !== this[SHELF]) return;
      yield key as K;
    }
  }

  *values(): MapIterator<V> {
    for (const [, value] of this) yield value;
  }

  forEach(visit: (value: V, key: K, map: this) => void, thisArg?: unknown): void {
    for (const [key, value] of this) visit.call(thisArg, value, key, this);
  }

  [Symbol.iterator](): MapIterator<[K, V]> {
    return this.entries();
  }

  get [Symbol.toStringTag](): string {
    return "HyperMap";
  }
}

/** A value as it leaves the object: a HyperMap becomes a Map. */
export function portable(name: string, value: unknown): unknown {
  if (!(value instanceof HyperMap)) return value;
  if (value.size <= LIMITS.mapReadEntries) return value.list();
  throw fault(
    "TOO_LARGE",
    `Cannot read ${name} whole: it has more than ${LIMITS.mapReadEntries} entries. Return a part of it from a method, with list().`,
  );
}
