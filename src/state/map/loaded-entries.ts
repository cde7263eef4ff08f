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
  type Visit,
} from "../../values/snapshot.js";
import { explain } from "../../values/storable.js";
import { ABSENT, type EntryUse, type Host } from "../host.js";
import { type Found, KeyOrder, type KeySource, type ListOptions } from "./key-order.js";
import type { MapVersion, WrittenEntry } from "./versions.js";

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

/** While its entries are this few and this light, none is let go if any call runs. */
const FEW_SLOTS = 1000;
const FEW_BYTES = 1024 * 1024;
const SLOT_BYTES = 48;
/** Making room goes a little further than it must, so that the next read need not do it again. */
const BYTES_AFTER_MAKING_ROOM = LIMITS.trackedBytes * (7 / 8);

/**
 * The entries of one HyperMap that are in memory, and the way to the rows of the rest. An entry that
 * code may edit in place stays here with a snapshot, for each commit to compare. A row is `[value, tag?]`.
 */
export class LoadedEntries implements KeySource {
  readonly id: string;
  readonly #prefix: string;
  #serial = 0;
  #freezes = false;
  /** Made for the first scan, and good while the map is at the version with this id. */
  #order: KeyOrder | undefined;
  #orderVersion: symbol | undefined;
  slots: Map<string, Slot> = new Map();
  /** The sum of the slots' weights. */
  bytes = 0;
  version: MapVersion;
  size: number;
  host: Host | undefined;
  /** Until it is stored, the slots are all that there is. */
  stored = false;
  /** Why it can no longer be used. */
  closed: (() => HyperError) | undefined;
  /** `clear()` has given the HyperMap an empty one in its place. */
  isCleared = false;

  constructor(id: string = crypto.randomUUID().slice(-12), size = 0) {
    this.id = id;
    this.#prefix = mapPrefix(id);
    this.size = size;
    this.version = { id: Symbol(), size };
  }

  /** Throws if the map is closed. */
  use(): void {
    if (this.closed) throw this.closed();
    this.host?.markUsed();
  }

  has(key: string): boolean {
    this.use();
    const slot = this.slots.get(key);
    return slot ? slot.value !== ABSENT : this.#row(key) !== undefined;
  }

  /** The entry's value or ABSENT. `row` saves reading one that the caller has. */
  get(key: string, row?: unknown): unknown {
    this.use();
    let slot = this.slots.get(key);
    if (!slot) {
      const value = this.#unbox(key, row ?? this.#row(key));
      if (!isObject(value)) return value;
      if (this.bytes > LIMITS.trackedBytes) this.#makeRoom();
      slot = this.#track(key, value);
    }
    this.host?.entries.markUsed(slot);
    return slot.value;
  }

  /** `get` for a key that a scan found, which brings no entry into memory. */
  peek(key: string, row: unknown): unknown {
    const slot = this.slots.get(key);
    return slot ? slot.value : this.#unbox(key, row ?? this.#row(key));
  }

  set(key: string, value: unknown): void {
    this.use();
    checkKey("A HyperMap's key", key);
    const slot = this.slots.get(key) ?? this.#track(key, this.#unbox(key, this.#row(key)));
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
    const slot = this.slots.get(key) ?? Object.assign(this.#track(key, ABSENT), { existed: true });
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
      order = this.#currentOrder();
      for (const found of order.keys(range, after)) {
        [after] = found;
        if ((this.slots.get(after)?.serial ?? 0) <= newest) yield found;
        // A scan can outlive a commit, after which the rows that it read ahead are stale.
        if (order !== this.#currentOrder()) break;
      }
    } while (order !== this.#currentOrder());
  }

  #currentOrder(): KeyOrder {
    if (this.#order && this.#orderVersion === this.version.id) return this.#order;
    const keys: string[] = [];
    for (const [key, { value, existed }] of this.slots) {
      if (value !== ABSENT && !(existed && this.stored)) keys.push(key);
    }
    this.#orderVersion = this.version.id;
    this.#order = new KeyOrder(this, keys);
    return this.#order;
  }

  isDeleted(key: string): boolean {
    return this.slots.get(key)?.value === ABSENT;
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
    this.bytes += slot.weight;
    this.slots.set(key, slot);
    return slot;
  }

  /**
   * Adds the entries that changed to `write`, or with `whole` all that are in memory. Nothing here
   * changes until that is written, so a `write` that is thrown away only asks what has changed.
   */
  plan(write: Write, label: string, whole: boolean): void {
    const writtenIn = this.host?.store.undo.outermost;
    const changes: WrittenEntry[] = [];
    const unwatched = new Set<Slot>();
    for (const [key, slot] of this.slots) {
      const { value, snapshot, existed } = slot;
      // What cannot change needs no watching, so only a rollback could still need its slot.
      const isFixed = !isObject(value) || isDeeplyFrozen(snapshot);
      if (isFixed && this.stored && !writtenIn && isClean(slot)) unwatched.add(slot);
      else if (value === ABSENT) {
        if (!existed) continue;
        changes.push({ key, before: snapshot, after: null });
        write.rows.set(this.#prefix + key, undefined);
        write.update(slot, { existed: false, snapshot: undefined, writtenIn });
      } else {
        try {
          const equal = !whole && snapshot !== undefined && isEqual(value, snapshot);
          if (equal && !foundReplacement()) continue;
          const after = snapshotOf(value, LIMITS.entryBytes, () => tooLarge(label, key)).snapshot;
          write.update(slot, { existed: true, snapshot: after, writtenIn });
          if (equal) continue;
          changes.push({ key, before: existed ? snapshot : null, after });
          const { value: row, tag } = rebuild(after);
          write.rows.set(this.#prefix + key, tag === undefined ? row : [row[0], tag]);
          write.hasInstance ||= tag !== undefined;
        } catch (error) {
          throw explain(pathOf(label, key), value, error);
        }
      }
    }
    if (unwatched.size > 0) {
      const kept = [...this.slots].filter(([, slot]) => !unwatched.has(slot));
      const bytes = kept.reduce((sum, [, slot]) => sum + slot.weight, 0);
      write.update<LoadedEntries>(this, { slots: new Map(kept), bytes });
    }
    if (changes.length === 0) return;
    const version = { id: Symbol(), size: this.size };
    write.update(this.version, { next: { changes, version } });
    write.update<LoadedEntries>(this, { version });
  }

  /** Freezes the entries in memory, which must be unchanged, and each that is read from now on. */
  freezeEntries(): void {
    this.#freezes = true;
    for (const { snapshot } of this.slots.values()) {
      if (snapshot && !(snapshot[1] instanceof Seal)) seal(snapshot, 0);
    }
  }

  /** Goes back to the last commit. */
  rollBack(putBack: Visit): void {
    this.isCleared = false;
    this.#order = undefined;
    for (const [key, slot] of this.slots) {
      try {
        if (slot.existed && !slot.snapshot) this.#drop(key, slot);
        else slot.value = slot.snapshot ? restore(slot.snapshot, putBack)[0] : ABSENT;
      } catch {
        // An instance cannot be built again. Its next use says why.
        this.#drop(key, slot);
      }
    }
    this.size = this.version.size;
  }

  /** Lets go of the unchanged entries that no call holds. With `idle`, no call is running. */
  release(idle: boolean): void {
    const few = this.slots.size < FEW_SLOTS && this.bytes < FEW_BYTES;
    if (!this.stored || (few && !idle)) return;
    for (const [key, slot] of this.slots) {
      const isHeld = !idle && slot.value !== ABSENT && this.host?.entries.isHeld(slot);
      if (!isHeld && isClean(slot)) this.#drop(key, slot);
    }
  }

  /** At the limit, takes the oldest entries from the long calls that keep them in memory. */
  #makeRoom(): void {
    const { entries, store } = this.host as Host;
    const oldestFirst = [...this.slots].sort(([, a], [, b]) => a.lastUsed - b.lastUsed);
    const { false: first = [], true: last = [] } = Object.groupBy(
      oldestFirst,
      ([, slot]) => `${entries.isSurelyHeld(slot)}` as const,
    );
    for (const [key, slot] of [...first, ...last]) {
      if (this.bytes <= BYTES_AFTER_MAKING_ROOM) return;
      const mayRollBack = slot.writtenIn !== undefined && slot.writtenIn === store.undo.outermost;
      if (mayRollBack || !entries.canRevoke(slot) || !isClean(slot)) continue;
      entries.revoke(slot);
      this.#drop(key, slot);
    }
    if (this.bytes <= LIMITS.trackedBytes) return;
    throw fault(
      "TOO_LARGE",
      `This call has read more than ${LIMITS.trackedBytes} bytes of one HyperMap. Use list() to read a part in each call.`,
    );
  }

  #drop(key: string, slot: Slot): void {
    this.slots.delete(key);
    this.bytes -= slot.weight;
  }

  /** Shows `visit` each stored object in memory, and gives each entry beside its stored value. */
  compareWithStored(visit: Visit): [now: unknown, stored: unknown][] {
    return [...this.slots.values()].map(({ value, existed, snapshot }) => [
      value,
      snapshot ? restore(snapshot, visit)[0] : existed ? undefined : ABSENT,
    ]);
  }

  unsavedEntries(): [string, unknown][] {
    return this.entriesInMemory().filter(([key]) => !isClean(this.slots.get(key) as Slot));
  }

  /** The entries in memory, with ABSENT for those that are deleted. */
  entriesInMemory(): [string, unknown][] {
    return [...this.slots].map(([key, { value }]) => [key, value]);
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
