import { fault, type HyperError } from "../../error.js";
import { LIMITS } from "../../limits.js";
import {
  checkKey,
  fieldKey,
  type IndexRow,
  JOBS,
  KIND,
  type MapRow,
  mapPrefix,
  type PageRow,
  PREFIX,
  pagePrefix,
  rowsOfField,
} from "../../object/extension/rows.js";
import { requireKind } from "../../values/classes.js";
import { compareKeys } from "../../values/compare-keys.js";
import type { Kind } from "../../values/kinds.js";
import { pack } from "../../values/pack.js";
import { record, snapshotOf } from "../../values/snapshot.js";
import { checkCount, checkItems } from "../format/notation.js";

/** As when a field is stored: data that is already past the limit may still move. */
const ROOM = 2 * LIMITS.fieldBytes;

interface OpenIndex {
  readonly kind: Kind;
  readonly row: IndexRow;
  count: number;
}

/** Writes the rows of an export's fields as their lines come, so that no large one is ever in memory. */
export class FieldWriter {
  /** All that have come, the Scheduler's included. */
  readonly names: Set<string> = new Set();
  hasInstance = false;
  readonly #kv: SyncKvStorage;
  #total = 0;
  #current = "";
  #large: { open: OpenIndex[]; lastId: number; from: number } | undefined;
  #map: { head: MapRow; lastKey?: string } | undefined;

  constructor(kv: SyncKvStorage) {
    this.#kv = kv;
  }

  #begin(name: string): void {
    this.end();
    checkKey("a field's name", name);
    if (name.startsWith(PREFIX) && name !== JOBS)
      throw new TypeError(`no field may be named ${name}`);
    if (this.names.has(name)) throw new TypeError(`the field ${name} is there twice`);
    this.names.add(name);
    this.#current = name;
  }

  /** Call it after the last line. */
  end(): void {
    if (this.#large) throw new TypeError(`the field ${this.#current} is not closed`);
    if (this.#map) this.#kv.put(fieldKey(this.#current), this.#map.head);
    this.#map = undefined;
  }

  #count(size: number): void {
    this.#total += size;
    if (this.#total > ROOM) throw tooLarge();
  }

  #within<T>(name: string, open: T | undefined): T {
    if (open && name === this.#current) return open;
    throw new TypeError(`the field ${name} has not been opened for it`);
  }

  small(name: string, value: unknown): void {
    this.#begin(name);
    const limits = { pageBytes: LIMITS.pageBytes, room: ROOM, tooLarge };
    const { rows, size, hasInstance } = rowsOfField(name, value, limits);
    this.#count(size);
    this.hasInstance ||= hasInstance;
    for (const [key, row] of rows) if (row !== undefined) this.#kv.put(key, row);
  }

  open(name: string, kindName: string): void {
    if (!this.#large) {
      this.#begin(name);
      this.#large = { open: [], lastId: -1, from: this.#total };
    }
    const large = this.#within(name, this.#large);
    const kind = requireKind(kindName);
    const parent = large.open.at(-1);
    const id = ++large.lastId;
    if (large.open.length > LIMITS.depth) throw new TypeError("it is nested too deeply");
    if (parent) {
      checkItems(parent.kind, [kind.name === "String" ? "" : {}], parent.count++);
      parent.row.parts.push(id);
    }
    this.hasInstance ||= kind.isClass === true;
    large.open.push({ kind, row: { [KIND]: kind.name, id, parts: [] }, count: 0 });
  }

  items(name: string, items: unknown): void {
    const large = this.#within(name, this.#large);
    const index = large.open.at(-1) as OpenIndex;
    if (!Array.isArray(items) || items.length === 0) throw new TypeError("it has no items");
    checkItems(index.kind, items, index.count);
    let size = 0;
    for (const item of items) size += record(item, [], LIMITS.entryBytes, large.open.length);
    if (size > LIMITS.entryBytes) throw fault("TOO_LARGE", "its items are too many for one row");
    this.#count(size);
    const { value, tag } = pack(items);
    const row: PageRow = {
      id: ++large.lastId,
      count: items.length,
      items: value,
      ...(tag && { tag }),
    };
    this.hasInstance ||= tag !== undefined;
    index.count += items.length;
    index.row.parts.push(row.id);
    this.#kv.put(pagePrefix(name) + row.id, row);
  }

  close(name: string): void {
    const large = this.#within(name, this.#large);
    const { kind, row, count } = large.open.pop() as OpenIndex;
    checkCount(kind, count);
    if (large.open.length > 0) this.#kv.put(pagePrefix(name) + row.id, row);
    else {
      this.#kv.put(fieldKey(name), { ...row, size: this.#total - large.from });
      this.#large = undefined;
    }
  }

  map(name: string): void {
    this.#begin(name);
    this.#map = { head: { [KIND]: "HyperMap", id: crypto.randomUUID().slice(-12), entries: 0 } };
  }

  entry(name: string, key: string, entry: unknown): void {
    const map = this.#within(name, this.#map);
    checkKey("an entry's key", key);
    // That order is what shows that no key comes twice.
    if (map.lastKey !== undefined && compareKeys(map.lastKey, key) >= 0) {
      throw new TypeError("the entries are not in the order of their keys");
    }
    snapshotOf(entry, LIMITS.entryBytes);
    const { value, tag } = pack(entry);
    this.hasInstance ||= tag !== undefined;
    this.#kv.put(mapPrefix(map.head.id) + key, tag === undefined ? [value] : [value, tag]);
    map.lastKey = key;
    map.head.entries++;
  }
}

/** Stores one of the library's own plain fields, which holds `what`. It must have no rows yet. */
export function putField(kv: SyncKvStorage, name: string, value: unknown, what: string): void {
  const tooLarge = (): HyperError => fault("TOO_LARGE", `there are too many ${what}`);
  const limits = { pageBytes: LIMITS.pageBytes, room: ROOM, tooLarge };
  for (const [key, row] of rowsOfField(name, value, limits).rows) {
    if (row !== undefined) kv.put(key, row);
  }
}

function tooLarge(): HyperError {
  return fault("TOO_LARGE", `an object's plain fields hold ${LIMITS.fieldBytes / 2 ** 20} MiB`);
}
