import { fault } from "../../error.js";
import { LIMITS } from "../../limits.js";
import { ABSENT } from "../host.js";
import { type Found, type ListOptions, rangeOf } from "./key-order.js";
import { LoadedEntries } from "./loaded-entries.js";

/** The key under which a HyperMap keeps its loaded entries, for the library alone. */
export const ENTRIES: unique symbol = Symbol("entries");

/**
 * A field with one row per entry, for state that does not fit in memory. It has Map's API, takes
 * string keys, iterates in key order, and needs SQLite storage. `size` takes constant time. Like a
 * Map, it is `{}` in JSON. It cannot stand inside another value, or in two fields.
 *
 * @example
 * class Site extends HyperDurable<Env> {
 *   users = new HyperMap<string, { visits: number }>();
 *   visit(id: string) { this.users.get(id)!.visits++; }
 * }
 */
export class HyperMap<K extends string = string, V = unknown> {
  /** @internal */
  declare [ENTRIES]: LoadedEntries;

  constructor(entries?: Iterable<readonly [K, V]> | null) {
    // As a field with a computed key, this would keep the class in every caller's bundle.
    this[ENTRIES] = new LoadedEntries();
    for (const [key, value] of entries ?? []) this.set(key, value);
    // `map[key] = value` would be lost, so let it throw.
    Object.seal(this);
  }

  get size(): number {
    this[ENTRIES].use();
    return this[ENTRIES].size;
  }

  /**
   * Changes to the value are saved until the running calls end, and no longer. Get the entry again
   * in each call, rather than keeping it.
   */
  get(key: K): V | undefined {
    const value = this[ENTRIES].get(key);
    return value === ABSENT ? undefined : (value as V);
  }

  has(key: K): boolean {
    return this[ENTRIES].has(key);
  }

  set(key: K, value: V): this {
    this[ENTRIES].set(key, value);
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
    return this[ENTRIES].delete(key);
  }

  clear(): void {
    if (this.size === 0) return;
    const { host } = this[ENTRIES];
    this[ENTRIES].isCleared = true;
    this[ENTRIES] = Object.assign(new LoadedEntries(), { host });
    host?.markAssigned();
  }

  /** A range of entries, in key order. `start` is in the range; `startAfter` and `end` are not. */
  list(options: ListOptions = {}): Map<K, V> {
    const range = rangeOf(options);
    const found = new Map<K, V>();
    if (range.limit === 0) return found;
    for (const [key, row] of this.#scan(range)) {
      if (found.set(key as K, this[ENTRIES].get(key, row) as V).size === range.limit) break;
    }
    return found;
  }

  /**
   * A loop's body may wait, and meanwhile the entries that the loop began on may go. After `clear()`
   * it ends, as over a Map. Otherwise it throws, since an early end would pass for having seen all.
   */
  *#scan(range: ListOptions): Generator<Found> {
    const began = this[ENTRIES];
    for (const found of began.scan(range)) {
      yield found;
      if (began.isCleared) return;
      if (began.closed) throw began.closed();
      if (began === this[ENTRIES]) continue;
      throw fault("ROLLED_BACK", "A rollback undid this HyperMap's clear() during a loop over it.");
    }
  }

  *entries(): MapIterator<[K, V]> {
    for (const [key, row] of this.#scan({})) yield [key as K, this[ENTRIES].get(key, row) as V];
  }

  *keys(): MapIterator<K> {
    for (const [key] of this.#scan({})) yield key as K;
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

/** The values of a range, for code that will not edit them. Unlike `list`, it keeps none in memory. */
export function peekValues<V>(map: HyperMap<string, V>, prefix: string, limit: number): V[] {
  const values: V[] = [];
  for (const [key, row] of map[ENTRIES].scan({ prefix, limit })) {
    if (values.push(map[ENTRIES].peek(key, row) as V) === limit) break;
  }
  return values;
}

/** The keys of a range, with no entry brought into memory. */
export function* keysIn(map: HyperMap, options: ListOptions): Generator<string> {
  for (const [key] of map[ENTRIES].scan(rangeOf(options))) yield key;
}

/** A value as it leaves the object: a HyperMap becomes a Map. */
export function expandHyperMap(name: string, value: unknown): unknown {
  if (!(value instanceof HyperMap)) return value;
  if (value.size <= LIMITS.mapReadEntries) return value.list();
  throw fault(
    "TOO_LARGE",
    `Cannot read ${name} whole: it has more than ${LIMITS.mapReadEntries} entries. Return a part of it from a method, with list().`,
  );
}
