import { fault, type HyperError } from "../../error.js";
import { LIMITS } from "../../limits.js";
import { checkKey, mapPrefix } from "../../storage/layout.js";
import type { Write } from "../../storage/store.js";
import { decoding } from "../../values/classes.js";
import { isObject } from "../../values/kinds.js";
import { unpack } from "../../values/pack.js";
import { Seal, seal } from "../../values/seal.js";
import {
  foundReplacement,
  isEqual,
  rebuild,
  restore,
  type Snapshot,
  snapshotOf,
} from "../../values/snapshot.js";
import { explain } from "../../values/storable.js";
import { ABSENT, type EntryUse, type Host } from "../host.js";
import { type Found, KeyOrder, type KeySource, type ListOptions } from "./key-order.js";

/** An entry in memory. */
interface Slot extends EntryUse {
  value: unknown;
  /** Whether there was such an entry at the last commit. */
  existed: boolean;
  /** That entry, unless it was deleted without being read. */
  snapshot: Snapshot | undefined;
  /** What reading it counted toward `LIMITS.trackedBytes`. */
  readonly weight: number;
  /** Its place among the keys that were added, so that a scan can leave out later ones. */
  serial: number;
  /** The transaction that last wrote it. */
  writtenIn?: object | undefined;
}

/** An entry as it was stored: ABSENT if there was none, and undefined if it was never read. */
export type Stored = Snapshot | typeof ABSENT | undefined;

/** While its entries are this few and this light, none is let go if any call runs. */
const FEW_SLOTS = 1000;
const FEW_BYTES = 1024 * 1024;
const SLOT_BYTES = 48;
/** Making room goes a little further than it must, so that the next read need not do it again. */
const BYTES_AFTER_MAKING_ROOM = LIMITS.trackedBytes * (7 / 8);

/** The rows of one HyperMap, and the entries that are in memory. An entry's row is `[value, tag?]`. */
export class Shelf implements KeySource {
  readonly id: string;
  readonly #prefix: string;
  readonly #slots = new Map<string, Slot>();
  #tracked = 0;
  #serial = 0;
  #freezes = false;
  /** Made for the first scan, and dropped whenever the rows or the slots may move. */
  #order: KeyOrder | undefined;
  size: number;
  committedSize: number;
  host: Host | undefined;
  /** Until it is stored, the slots are all that there is. */
  stored = false;
  /** Why it can no longer be used. */
  closed: (() => HyperError) | undefined;
  /** If it is set, each entry that may be written is added to it, as it was stored before. */
  journal: Map<string, Stored> | undefined;

  constructor(id: string = crypto.randomUUID().slice(-12), size = 0) {
    this.id = id;
    this.#prefix = mapPrefix(id);
    this.size = this.committedSize = size;
  }

  /** How many entries a commit has to compare. */
  get inMemory(): number {
    return this.#slots.size;
  }

  /** Throws if the map is closed. */
  use(): void {
    if (this.closed) throw this.closed();
    this.host?.markUsed();
  }

  has(key: string): boolean {
    this.use();
    const slot = this.#slots.get(key);
    return slot ? slot.value !== ABSENT : this.#row(key) !== undefined;
  }

  /** The entry's value or ABSENT. `row` saves reading one that the caller has. */
  get(key: string, row?: unknown): unknown {
    this.use();
    let slot = this.#slots.get(key);
    if (!slot) {
      const value = this.#unbox(key, row ?? this.#row(key));
      if (!isObject(value)) return value;
      if (this.#tracked > LIMITS.trackedBytes) this.#makeRoom();
      slot = this.#track(key, value);
    }
    this.host?.entries.markUsed(slot);
    return slot.value;
  }

  set(key: string, value: unknown): void {
    this.use();
    checkKey("A HyperMap's key", key);
    const slot = this.#slots.get(key) ?? this.#track(key, this.#unbox(key, this.#row(key)));
    if (slot.value === ABSENT) {
      this.size++;
      if (!slot.existed) slot.serial = ++this.#serial;
      this.#order?.added.add(key);
    }
    slot.value = value;
    this.host?.entries.markUsed(slot);
    this.host?.markAssigned();
  }

  /** Returns whether there was such an entry. It is not kept in memory for this. */
  delete(key: string): boolean {
    if (!this.has(key)) return false;
    const slot = this.#slots.get(key) ?? Object.assign(this.#track(key, ABSENT), { existed: true });
    slot.value = ABSENT;
    this.size--;
    this.#order?.added.delete(key);
    this.host?.markAssigned();
    return true;
  }

  /** The keys in a range, in order. Those added since the scan began are left out until stored. */
  *scan(range: ListOptions): Generator<Found> {
    this.use();
    const newest = this.#serial;
    let after: string | undefined;
    let order: KeyOrder;
    do {
      this.#order ??= new KeyOrder(this, this.#addedKeys());
      order = this.#order;
      for (const found of order.keys(range, after)) {
        [after] = found;
        if ((this.#slots.get(after)?.serial ?? 0) <= newest) yield found;
        // A scan can outlive a commit, after which the rows that it read ahead are stale.
        if (order !== this.#order) break;
      }
    } while (order !== this.#order);
  }

  #addedKeys(): string[] {
    const keys: string[] = [];
    for (const [key, { value, existed }] of this.#slots) {
      if (value !== ABSENT && !(existed && this.stored)) keys.push(key);
    }
    return keys;
  }

  isDeleted(key: string): boolean {
    return this.#slots.get(key)?.value === ABSENT;
  }

  readRows(range: ListOptions, after: string | undefined, limit: number): Found[] {
    if (!this.stored || !this.host) return [];
    const { prefix = "", start = "", reverse = false } = range;
    const base = this.#prefix;
    const options: SyncKvListOptions = { prefix: base + prefix, limit, reverse };
    if (reverse || after === undefined) options.start = base + start;
    else options.startAfter = base + after;
    const end = reverse ? (after ?? range.end) : range.end;
    if (end !== undefined) options.end = base + end;
    return this.host.store.backend.list(options).map(([key, row]) => [key.slice(base.length), row]);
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
    if (Array.isArray(row) && row.length === 2 && typeof row[1] === "string") {
      const what = `Cannot load the HyperMap entry ${JSON.stringify(key)}`;
      return decoding(what, () => unpack({ value: row[0], tag: row[1] }));
    }
    throw fault("DAMAGED", `The row of the HyperMap entry ${JSON.stringify(key)} is damaged.`);
  }

  #track(key: string, value: unknown): Slot {
    const taken = value === ABSENT ? undefined : snapshotOf(value, Infinity);
    if (taken && this.#freezes) seal(taken.snapshot, 0);
    const slot: Slot = {
      value,
      existed: value !== ABSENT,
      snapshot: taken?.snapshot,
      weight: taken ? taken.size + SLOT_BYTES : 0,
      serial: 0,
      firstUsed: this.host?.entries.now() ?? 0,
      // A map that no field holds yet has no clock, so any call may hold its entries.
      lastUsed: this.host?.entries.now() ?? Infinity,
      usedByStream: -1,
    };
    this.#tracked += slot.weight;
    this.#slots.set(key, slot);
    return slot;
  }

  /** Adds the entries that changed to `write`, or with `whole` all that are in memory. */
  plan(write: Write, label: string, whole: boolean): void {
    this.#order = undefined;
    const writtenIn = this.host?.store.transaction;
    for (const [key, slot] of this.#slots) {
      const { value, snapshot } = slot;
      // What cannot change needs no watching, so only a rollback could still need its slot.
      if (
        (!isObject(value) || isDeeplyFrozen(snapshot)) &&
        this.stored &&
        !writtenIn &&
        isClean(slot)
      )
        this.#drop(key, slot);
      else if (value === ABSENT) {
        if (!slot.existed) continue;
        this.#note(key, slot);
        write.rows.set(this.#prefix + key, undefined);
        write.update(slot, { existed: false, snapshot: undefined, writtenIn });
      } else {
        try {
          const equal = !whole && snapshot !== undefined && isEqual(value, snapshot);
          if (equal && !foundReplacement()) continue;
          const taken = snapshotOf(value, LIMITS.entryBytes, () => tooLarge(label, key));
          write.update(slot, { existed: true, snapshot: taken.snapshot, writtenIn });
          if (equal) continue;
          this.#note(key, slot);
          const { value: row, tag } = rebuild(taken.snapshot);
          write.rows.set(this.#prefix + key, tag === undefined ? row : [row[0], tag]);
          write.hasInstance ||= tag !== undefined;
        } catch (error) {
          throw explain(pathOf(label, key), value, error);
        }
      }
    }
  }

  #note(key: string, { existed, snapshot }: Slot): void {
    if (this.journal?.has(key) === false) this.journal.set(key, existed ? snapshot : ABSENT);
  }

  /** Freezes the entries in memory, which must be unchanged, and each that is read from now on. */
  freezeEntries(): void {
    this.#freezes = true;
    for (const { snapshot } of this.#slots.values()) {
      if (snapshot && !(snapshot[1] instanceof Seal)) seal(snapshot, 0);
    }
  }

  /** Goes back to the last commit. */
  rollBack(): void {
    this.#order = undefined;
    for (const [key, slot] of this.#slots) {
      try {
        if (slot.existed && !slot.snapshot) this.#drop(key, slot);
        else slot.value = slot.snapshot ? restore(slot.snapshot)[0] : ABSENT;
      } catch {
        // An instance cannot be built again. Its next use says why.
        this.#drop(key, slot);
      }
    }
    this.size = this.committedSize;
  }

  /** Lets go of the unchanged entries that no call holds. With `idle`, no call is running. */
  release(idle: boolean): void {
    const few = this.#slots.size < FEW_SLOTS && this.#tracked < FEW_BYTES;
    if (!this.stored || (few && !idle)) return;
    for (const [key, slot] of this.#slots) {
      const isHeld = !idle && slot.value !== ABSENT && this.host?.entries.isHeld(slot);
      if (!isHeld && isClean(slot)) this.#drop(key, slot);
    }
  }

  /** At the limit, takes the oldest entries from the long calls that keep them in memory. */
  #makeRoom(): void {
    const { entries, store } = this.host as Host;
    const oldestFirst = [...this.#slots].sort(([, a], [, b]) => a.lastUsed - b.lastUsed);
    const { false: first = [], true: last = [] } = Object.groupBy(
      oldestFirst,
      ([, slot]) => `${entries.isPrecious(slot)}` as const,
    );
    for (const [key, slot] of [...first, ...last]) {
      if (this.#tracked <= BYTES_AFTER_MAKING_ROOM) return;
      const mayRollBack = slot.writtenIn !== undefined && slot.writtenIn === store.transaction;
      if (mayRollBack || !entries.canRevoke(slot) || !isClean(slot)) continue;
      entries.revoke(slot);
      this.#drop(key, slot);
    }
    if (this.#tracked <= LIMITS.trackedBytes) return;
    throw fault(
      "TOO_LARGE",
      `This call has read more than ${LIMITS.trackedBytes} bytes of one HyperMap. Use list() to read a part in each call.`,
    );
  }

  #drop(key: string, slot: Slot): void {
    this.#slots.delete(key);
    this.#tracked -= slot.weight;
    this.#order = undefined;
  }

  /** The entries in memory, with ABSENT for those that are deleted. */
  entriesInMemory(): [string, unknown][] {
    return [...this.#slots].map(([key, { value }]) => [key, value]);
  }
}

/** Whether storage has the entry as it is. */
function isClean({ value, existed, snapshot }: Slot): boolean {
  return snapshot ? isEqual(value, snapshot) : value === ABSENT && !existed;
}

function isDeeplyFrozen(snapshot: Snapshot | undefined): boolean {
  return snapshot?.[1] instanceof Seal && snapshot[1].open.length === 0;
}

function pathOf(label: string, key: string): string {
  return `${label}.get(${JSON.stringify(key)})`;
}

function tooLarge(label: string, key: string): HyperError {
  const path = pathOf(label, key);
  return fault("TOO_LARGE", `Cannot store ${path}: an entry holds ${LIMITS.entryBytes} bytes.`);
}
