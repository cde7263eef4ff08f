import { fault } from "../../error.js";
import { LIMITS } from "../../limits.js";
import {
  fieldKey,
  isMarked,
  KIND,
  type MapRow,
  type PackedRow,
  pagePrefix,
} from "../../storage/layout.js";
import { Write } from "../../storage/store.js";
import { decoding } from "../../values/classes.js";
import { isObject } from "../../values/kinds.js";
import { unpack } from "../../values/pack.js";
import { record, snapshotOf, type Visit } from "../../values/snapshot.js";
import { explain } from "../../values/storable.js";
import { ABSENT, type Host } from "../host.js";
import { ENTRIES, HyperMap } from "../map/hyper-map.js";
import { LoadedEntries } from "../map/loaded-entries.js";
import { Pager, type PagerLimits } from "../pages/pager.js";
import { isIndex, type Part, restorePart, sealParts } from "../pages/parts.js";
import { damaged, indexRow, pageRow, readParts, writeParts } from "../pages/rows.js";

/** In place of a value: it is in storage and has not been read. */
export const UNLOADED: unique symbol = Symbol("unloaded");

/** A field as of the last commit. */
export interface Committed {
  readonly value: unknown;
  /** False for a default that is not written yet, and for what is never stored. */
  readonly stored: boolean;
  readonly part?: Part;
  readonly entries?: LoadedEntries;
}

/** What a field needs from the object that it belongs to. */
export interface FieldHost extends Host {
  readonly className: string;
  /** The last field read that held an object. */
  lastRead: string;
  /** Whether a field that holds this value stays out of storage. */
  isUnstored(value: unknown): boolean;
  limits(field: Field): PagerLimits;
}

/** One field: an accessor on its holder, its value, and what storage has of it. */
export class Field {
  readonly name: string;
  readonly holder: object;
  readonly #host: FieldHost;
  readonly #accessor: PropertyDescriptor;
  #storedSize: number | undefined;
  value: unknown = ABSENT;
  last: Committed = { value: ABSENT, stored: false };
  /** The class declares a HyperMap, so a stored Map becomes one. */
  wantsMap = false;
  /** The class lists it in `options.frozen`. */
  freezes = false;
  /** When code last read or assigned it, on the clock of calls. */
  usedAt = -1;

  constructor(name: string, holder: object, host: FieldHost) {
    this.name = name;
    this.holder = holder;
    this.#host = host;
    this.#accessor = {
      enumerable: true,
      configurable: true,
      get: () => {
        this.usedAt = host.markUsed();
        const value = this.read();
        if (isObject(value)) host.lastRead = name;
        return value;
      },
      set: (value: unknown) => {
        this.usedAt = host.markUsed();
        if (!Object.is(value, this.value)) host.markAssigned();
        this.value = value;
      },
    };
  }

  get label(): string {
    return `${this.#host.className}.${this.name}`;
  }

  /** Whether it has a value that storage has, or will have. */
  get isVisible(): boolean {
    return this.value !== ABSENT && !this.#host.isUnstored(this.value);
  }

  /** Gives the field a value, ABSENT or UNLOADED, and makes its holder agree. */
  hold(value: unknown): void {
    this.value = value;
    if (value === ABSENT) Reflect.deleteProperty(this.holder, this.name);
    else Object.defineProperty(this.holder, this.name, this.#accessor);
  }

  /** Takes in a `delete`, or an assignment after one, which an accessor does not see. */
  notice(): void {
    const property = Object.getOwnPropertyDescriptor(this.holder, this.name);
    if (!property) this.value = ABSENT;
    else if (property.get !== this.#accessor.get) this.hold(Reflect.get(this.holder, this.name));
  }

  read(): unknown {
    this.#host.store.watcher?.read(this.name);
    if (this.value !== UNLOADED) return this.value;
    const isFresh = this.last.value === UNLOADED;
    const value = this.#load();
    if (isFresh) this.seal();
    if (!this.wantsMap || value instanceof HyperMap || value == null) this.value = value;
    else if (value instanceof Map && [...value.keys()].every((key) => typeof key === "string")) {
      this.value = new HyperMap(value);
    } else {
      throw fault(
        "BAD_CONFIG",
        `${this.label} is a HyperMap, but what is stored is not a Map with string keys. Convert it in a migration.`,
      );
    }
    return this.value;
  }

  #load(): unknown {
    if (this.last.value !== UNLOADED) return this.last.value;
    return decoding(`Cannot load ${this.label}`, () => this.#readRows());
  }

  #readRows(): unknown {
    const { backend } = this.#host.store;
    const key = fieldKey(this.name);
    const row = backend.get(key);
    if (row === undefined && backend.list({ prefix: pagePrefix(this.name), limit: 1 })[0]) {
      throw damaged(this.label, key);
    }
    if (!isMarked(row) || row[KIND] === "Packed") {
      const value = isMarked(row) ? unpack(row as PackedRow) : row;
      try {
        const part = { id: 0, count: 1, ...snapshotOf(value, 4 * LIMITS.fieldBytes) };
        this.last = { value, stored: true, part };
      } catch {
        // Other code stored what this library cannot, such as a cycle. With no snapshot it counts
        // as changed, so a call can read it only if that call also mends it. The back end may
        // give the same object again, so that one must stay as it is.
        return structuredClone(row);
      }
      return value;
    }
    if (row[KIND] === "HyperMap") {
      const { id, entries } = row as MapRow;
      if (typeof id !== "string" || !Number.isInteger(entries)) throw damaged(this.label, key);
      const value = new HyperMap();
      value[ENTRIES] = Object.assign(new LoadedEntries(id, entries), {
        host: this.#host,
        stored: true,
      });
      this.last = { value, stored: true, entries: value[ENTRIES] };
    } else {
      const part = readParts(backend, this.name, this.label, row);
      this.last = { value: part.value, stored: true, part };
    }
    return this.last.value;
  }

  /** Call it when the value has just been loaded or committed, so that it equals its snapshot. */
  seal(): void {
    const { part, entries } = this.last;
    if (part) sealParts(part, this.freezes);
    if (entries && this.freezes) entries.freezeEntries();
  }

  /** The size at the last commit. Of a field that is not loaded, only the first row is read. */
  size(): number {
    if (this.last.value !== UNLOADED) return this.last.part?.size ?? 0;
    try {
      if (this.#storedSize === undefined) {
        const row = this.#host.store.backend.get(fieldKey(this.name));
        this.#storedSize = isMarked(row)
          ? Number(Reflect.get(row, "size")) || 0
          : record(row, [], LIMITS.fieldBytes);
      }
      return this.#storedSize;
    } catch {
      return 0;
    }
  }

  /** Takes the value in memory as the one to go back to, without storing it. */
  keepUnstored(): void {
    const write = new Write();
    const next = this.plan(write, true);
    for (const [target, changes] of write.updates) Object.assign(target, changes);
    if (next.entries) next.entries.stored = false;
    this.last = { ...next, stored: false };
    this.seal();
  }

  /** Its value, or for a HyperMap the entries that differ from storage. */
  contents(): unknown {
    if (!(this.value instanceof HyperMap)) return this.value;
    const entries = this.value[ENTRIES];
    return [entries.id, entries.unsavedEntries()];
  }

  /** Whether storage still has a Map where memory has a HyperMap, as after the first read. */
  get isConverting(): boolean {
    return this.wantsMap && this.last.stored && this.last.value instanceof Map;
  }

  isChanged(): boolean {
    const write = new Write();
    try {
      return this.plan(write, false).stored !== this.last.stored || write.count > 0;
    } catch {
      return true;
    }
  }

  /**
   * Adds the field's changes to `write`, and returns what it is once they are written. With
   * `store`, a default that has not changed is written too.
   */
  plan(write: Write, store: boolean): Committed {
    const { value, name } = this;
    if (value === UNLOADED) return this.last;
    if (this.last.value === UNLOADED) {
      try {
        this.#load();
        this.seal();
      } catch {
        // What is damaged can still be replaced.
      }
      if (this.last.value === UNLOADED) write.drops.push(pagePrefix(name));
    }
    const { last } = this;
    const old = last.stored || !store ? last.part : undefined;
    if (old && !isObject(value) && Object.is(value, last.value)) return last;

    if (this.wantsMap && value != null && value !== ABSENT && !(value instanceof HyperMap)) {
      throw fault(
        "UNSTORABLE",
        `Cannot store ${this.label}: it must hold a HyperMap, or be set to a Map through a stub.`,
      );
    }
    if (value === ABSENT || this.#host.isUnstored(value)) {
      if (value === last.value) return last;
      writeParts(write, name, old, undefined);
      if (last.stored) write.rows.set(fieldKey(name), undefined);
      return { value, stored: false };
    }
    if (value instanceof HyperMap) {
      writeParts(write, name, old, undefined);
      return this.#planMap(write, value, store);
    }
    try {
      const pager = new Pager(old, this.#host.limits(this));
      const part = pager.page(value);
      if (part === old) return last;
      writeParts(write, name, old, part, pager.fresh);
      return { value, stored: last.stored || store, part };
    } catch (error) {
      throw explain(this.label, value, error);
    }
  }

  /** Adds the field's first row to `write` although it has not changed. */
  rewrite(write: Write, planned: Committed): void {
    if (this.last.value === UNLOADED) this.read();
    const { part, entries } = planned.value === UNLOADED ? this.last : planned;
    if (entries) write.rows.set(fieldKey(this.name), headRow(entries));
    else if (part) {
      const row = isIndex(part) ? indexRow(part) : pageRow(write, part);
      write.rows.set(fieldKey(this.name), row);
    }
  }

  #planMap(write: Write, value: HyperMap, store: boolean): Committed {
    const host = this.#host;
    const entries = value[ENTRIES];
    host.store.requireSqlite(`${this.label}, a HyperMap,`);
    if (entries.closed) throw entries.closed();
    if (entries.host && entries.host.store !== host.store) {
      throw fault("UNSTORABLE", `Cannot store ${this.label}: another object has this HyperMap.`);
    }
    const whole = store && !entries.stored;
    entries.plan(write, this.label, whole);
    if (!whole && entries === this.last.entries && entries.size === entries.version.size)
      return this.last;
    write.rows.set(fieldKey(this.name), headRow(entries));
    write.update(entries, { host, stored: true });
    return { value, stored: true, entries };
  }

  /** Shows `visit` each object of the last commit, and gives each top value beside its stored one. */
  compareWithStored(visit: Visit): [now: unknown, stored: unknown][] {
    const { value, part, entries } = this.last;
    if (part) restorePart(part, visit);
    const isSameMap = this.value instanceof HyperMap && this.value[ENTRIES] === entries;
    if (isSameMap) return (entries as LoadedEntries).compareWithStored(visit);
    // Another HyperMap can be stored, though not as a value inside a field.
    return [this.value instanceof HyperMap ? [null, value] : [this.value, value]];
  }

  /** Goes back to the last commit. `putBack` does that for one object, in place wherever it can. */
  rollBack(putBack: Visit): void {
    const { value, part, entries, stored } = this.last;
    if (entries) {
      (value as HyperMap)[ENTRIES] = entries;
      entries.rollBack(putBack);
    }
    let restored = value;
    try {
      if (part) [restored] = restorePart(part, putBack);
    } catch {
      // An instance cannot be built again. Its next use says why, and the other fields go back.
      restored = stored ? UNLOADED : ABSENT;
      this.last = { value: restored, stored };
    }
    // A Map that was on its way to becoming a HyperMap sets out again at its next use.
    const converts = this.wantsMap && stored && !entries;
    this.hold(converts ? UNLOADED : restored);
  }
}

function headRow({ id, size }: LoadedEntries): MapRow {
  return { [KIND]: "HyperMap", id, entries: size };
}
