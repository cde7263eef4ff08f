import { fault, type HyperError } from "../../error.js";
import { LIMITS } from "../../limits.js";
import { scan } from "../../storage/backend.js";
import { checkKey, compareKeys, mapPrefix } from "../../storage/layout.js";
import type { Store, Write } from "../../storage/store.js";
import { copy, isObject } from "../../values/kinds.js";
import {
  foundReplacement,
  isEqual,
  restore,
  type Snapshot,
  snapshotOf,
} from "../../values/snapshot.js";
import { explain } from "../../values/storable.js";

/** In place of a value: there is no such entry or field. */
export const ABSENT: unique symbol = Symbol("absent");

/** What a HyperMap needs from the object that stores it. */
export interface Host {
  readonly store: Store;
  /** Tells the object that state was used, and returns the time on its clock of calls. */
  touch(): number;
}

export interface ListOptions {
  prefix?: string | undefined;
  /** The lowest key to give. */
  start?: string | undefined;
  /** The first key not to give. */
  end?: string | undefined;
  limit?: number | undefined;
  reverse?: boolean | undefined;
}

/** An entry in memory. */
interface Slot {
  value: unknown;
  /** The entry at the last commit, if there was one. */
  snapshot: Snapshot | undefined;
  /** What reading it counted toward `LIMITS.trackedBytes`. */
  readonly weight: number;
  usedAt: number;
}

/** While its entries are this few and this light, none is let go if any call runs. */
const FEW_SLOTS = 1000;
const FEW_BYTES = 1024 * 1024;
const SLOT_BYTES = 48;

/** The rows of one HyperMap, and the entries that are in memory. An entry's row is `[value]`. */
export class Shelf {
  readonly id: string;
  readonly #prefix: string;
  readonly #slots = new Map<string, Slot>();
  #tracked = 0;
  #releases = 0;
  size: number;
  committedSize: number;
  host: Host | undefined;
  /** Until it is stored, the slots are all that there is. */
  stored = false;
  /** Why it can no longer be used. */
  closed: (() => HyperError) | undefined;

  constructor(id: string = crypto.randomUUID().slice(-12), size = 0) {
    this.id = id;
    this.#prefix = mapPrefix(id);
    this.size = this.committedSize = size;
  }

  /** Throws if the map is closed. Returns the time. */
  use(): number {
    if (this.closed) throw this.closed();
    return this.host?.touch() ?? Infinity;
  }

  has(key: string): boolean {
    this.use();
    const slot = this.#slots.get(key);
    return slot ? slot.value !== ABSENT : this.#row(key) !== undefined;
  }

  /** The entry's value or ABSENT. `row` saves reading one that the caller has. */
  get(key: string, row?: unknown): unknown {
    const usedAt = this.use();
    const slot = this.#slots.get(key);
    if (slot) {
      slot.usedAt = usedAt;
      return slot.value;
    }
    const value = this.#unbox(key, row ?? this.#row(key));
    if (!isObject(value)) return value;
    if (this.#tracked > LIMITS.trackedBytes) {
      throw fault(
        "TOO_LARGE",
        `The running calls have read more than ${LIMITS.trackedBytes} bytes of one HyperMap. Use list() to read a part in each call, and let long calls and waitUntil end.`,
      );
    }
    return this.#track(key, value, usedAt).value;
  }

  /** Sets an entry, or deletes it for ABSENT. Returns whether there was one. */
  set(key: string, value: unknown): boolean {
    const usedAt = this.use();
    checkKey("A HyperMap's key", key);
    const slot = this.#slots.get(key) ?? this.#track(key, this.#unbox(key, this.#row(key)), usedAt);
    const existed = slot.value !== ABSENT;
    this.size += Number(value !== ABSENT) - Number(existed);
    slot.value = value;
    slot.usedAt = usedAt;
    return existed;
  }

  /** The keys in a range, in order, each with its row if that was read on the way. */
  *scan(options: ListOptions): Generator<[key: string, row?: unknown]> {
    const { prefix = "", start = "", end, reverse } = options;
    const order = (a: string, b: string): number => compareKeys(a, b) * (reverse ? -1 : 1);
    const inRange = (key: string): boolean =>
      key.startsWith(prefix) &&
      compareKeys(key, start) >= 0 &&
      (end === undefined || compareKeys(key, end) < 0);
    this.use();
    // In reverse order, so that the next one is at the end.
    const added: string[] = [];
    for (const [key, slot] of this.#slots) {
      if (!(this.stored && slot.snapshot) && inRange(key)) added.push(key);
    }
    added.sort((a, b) => order(b, a));
    const isLive = (key: string): boolean => this.#slots.get(key)?.value !== ABSENT;

    for (const [key, row] of this.#rows(options)) {
      while (added.length > 0 && order(added.at(-1) as string, key) <= 0) {
        const next = added.pop() as string;
        if (next !== key && isLive(next)) yield [next];
      }
      if (isLive(key)) yield [key, row];
    }
    for (const key of added.reverse()) if (isLive(key)) yield [key];
  }

  *#rows(options: ListOptions): Generator<[key: string, row: unknown]> {
    if (!this.stored || !this.host) return;
    const { prefix = "", start = "", end, limit = Infinity, reverse = false } = options;
    const base = this.#prefix;
    const range: SyncKvListOptions = { prefix: base + prefix, start: base + start, limit, reverse };
    if (end !== undefined) range.end = base + end;
    const releases = this.#releases;
    for (const [stored, row] of scan(this.host.store.backend, range)) {
      const key = stored.slice(base.length);
      // An iterator can outlive its call, and a row that it read ahead may have changed since.
      const current = releases === this.#releases ? row : this.#row(key);
      if (current !== undefined) yield [key, current];
    }
  }

  #row(key: string): unknown {
    // A key that could not have been set must not find another one's row.
    const possible =
      typeof key === "string" && key.length <= LIMITS.keyLength && key.isWellFormed();
    return this.stored && possible ? this.host?.store.backend.get(this.#prefix + key) : undefined;
  }

  #unbox(key: string, row: unknown): unknown {
    if (row === undefined) return ABSENT;
    if (Array.isArray(row) && row.length === 1) return row[0];
    throw fault("DAMAGED", `The row of the HyperMap entry ${JSON.stringify(key)} is damaged.`);
  }

  #track(key: string, value: unknown, usedAt: number): Slot {
    const taken = value === ABSENT ? undefined : snapshotOf(value, Infinity);
    const weight = taken ? taken.size + SLOT_BYTES : 0;
    const slot: Slot = { value, snapshot: taken?.snapshot, weight, usedAt };
    this.#tracked += weight;
    this.#slots.set(key, slot);
    return slot;
  }

  /** Adds the entries that changed to `write`, or with `whole` all that are in memory. */
  plan(write: Write, label: string, whole: boolean): void {
    for (const [key, slot] of this.#slots) {
      const { value, snapshot } = slot;
      if (value === ABSENT) {
        if (!snapshot) continue;
        write.rows.set(this.#prefix + key, undefined);
        write.update(slot, { snapshot: undefined });
        continue;
      }
      const path = (): string => `${label}.get(${JSON.stringify(key)})`;
      const tooLarge = (): Error =>
        fault("TOO_LARGE", `Cannot store ${path()}: an entry holds ${LIMITS.entryBytes} bytes.`);
      try {
        const equal = !whole && snapshot !== undefined && isEqual(value, snapshot);
        if (equal && !foundReplacement()) continue;
        write.update(slot, { snapshot: snapshotOf(value, LIMITS.entryBytes, tooLarge).snapshot });
        if (!equal) write.rows.set(this.#prefix + key, [copy(value)]);
      } catch (error) {
        throw explain(path(), value, error);
      }
    }
  }

  /** Goes back to the last commit. */
  rollBack(): void {
    for (const slot of this.#slots.values()) {
      slot.value = slot.snapshot ? restore(slot.snapshot)[0] : ABSENT;
    }
    this.size = this.committedSize;
  }

  /** Lets go of the stored entries that were last used before `time`, which is Infinity when idle. */
  release(time: number): void {
    const few = this.#slots.size < FEW_SLOTS && this.#tracked < FEW_BYTES;
    if (!this.stored || (few && time !== Infinity)) return;
    for (const [key, { value, snapshot, usedAt, weight }] of this.#slots) {
      if (time !== Infinity && usedAt >= time) continue;
      if (snapshot ? isEqual(value, snapshot) : value === ABSENT) {
        this.#slots.delete(key);
        this.#tracked -= weight;
        this.#releases++;
      }
    }
  }

  /** Copies of the entries of a shelf that is not stored. */
  copyEntries(): [string, unknown][] {
    const live = [...this.#slots].filter(([, slot]) => slot.value !== ABSENT);
    return live.map(([key, slot]) => [key, copy(slot.value)]);
  }
}
