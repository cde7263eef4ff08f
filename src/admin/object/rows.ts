import {
  damaged,
  fieldKey,
  type IndexRow,
  isLibraryKey,
  isMarked,
  KIND,
  type MapRow,
  META_KEY,
  type Meta,
  mapPrefix,
  NAMES_KEY,
  type PackedRow,
  type PageRow,
  PREFIX,
  PREFIX_END,
  pagePrefix,
} from "../../object/extension/rows.js";
import { withStoredInstances } from "../format/notation.js";

// The admin reads rows and not memory. So it loads no field, needs no registered class, and works on
// an object that cannot start.

/** A value that is stored in pages, and has not been read. */
export class Paged {
  readonly field: string;
  readonly index: IndexRow;

  constructor(field: string, index: IndexRow) {
    this.field = field;
    this.index = index;
  }
}

/** A HyperMap that has not been read. */
export class StoredMap {
  readonly head: MapRow;

  constructor(head: MapRow) {
    this.head = head;
  }
}

export interface Range {
  readonly prefix?: string;
  readonly start?: string | undefined;
  readonly end?: string;
}

/** Rows can be large, so few are read at a time. */
const ROWS_PER_READ = 16;
const LONGEST_INDEX_CHAIN = 200;

/** An object's key-value storage, on either back end. */
export class Rows {
  readonly #storage: DurableObjectStorage;

  constructor(storage: DurableObjectStorage) {
    this.#storage = storage;
  }

  get(key: string): Promise<unknown> {
    return this.#storage.get(key, { noCache: true });
  }

  async meta(): Promise<Meta | undefined> {
    return (await this.get(META_KEY)) as Meta | undefined;
  }

  /** Undefined until the object has stored that list. */
  async names(): Promise<Set<string> | undefined> {
    const names = await this.get(NAMES_KEY);
    return names instanceof Set ? names : undefined;
  }

  async *scan({ start, ...range }: Range): AsyncGenerator<[string, unknown][]> {
    let from: { start?: string; startAfter?: string } = start === undefined ? {} : { start };
    for (;;) {
      const options = { ...range, ...from, limit: ROWS_PER_READ, noCache: true };
      const rows = [...(await this.#storage.list(options))];
      yield rows;
      if (rows.length < ROWS_PER_READ) return;
      from = { startAfter: rows.at(-1)?.[0] as string };
    }
  }

  /** The keys that belong to no field, and not to the library. */
  async *userKeys({ prefix = "", start = "" }: Range = {}): AsyncGenerator<[string, unknown][]> {
    const names = await this.names();
    const ranges = [
      ...(start < PREFIX ? [{ start, end: PREFIX }] : []),
      { start: start < PREFIX_END ? PREFIX_END : start },
    ];
    for (const range of ranges) {
      for await (const rows of this.scan({ ...range, ...(prefix && { prefix }) })) {
        yield rows.filter(([key]) => !isLibraryKey(key) && !names?.has(key));
      }
    }
  }

  /** A field's value, or what stands for it if it has more rows than one. */
  async field(name: string): Promise<unknown> {
    const row = await this.get(fieldKey(name));
    if (row === undefined) {
      const pages = await this.#storage.list({ prefix: pagePrefix(name), limit: 1 });
      if (pages.size > 0) throw damaged(name, fieldKey(name));
    }
    if (!isMarked(row)) return row;
    if (row[KIND] === "Packed") return withStoredInstances(row as PackedRow);
    return row[KIND] === "HyperMap"
      ? new StoredMap(row as MapRow)
      : new Paged(name, row as IndexRow);
  }

  /** A paged value's items, a page at a time. A large item comes alone, and is itself `Paged`. */
  async *parts({ field, index }: Paged, depth = 0): AsyncGenerator<unknown[] | Paged> {
    if (!Array.isArray(index.parts) || depth > LONGEST_INDEX_CHAIN) throw damaged(field, field);
    for (const id of index.parts) {
      const key = pagePrefix(field) + id;
      const row = (await this.get(key)) as IndexRow | PageRow | undefined;
      if (row?.id !== id) throw damaged(field, key);
      if (isMarked(row)) yield new Paged(field, row);
      else if (row.items?.length !== row.count) throw damaged(field, key);
      else yield withStoredInstances({ value: row.items, tag: row.tag });
    }
  }

  async *entries(
    name: string,
    map: StoredMap,
    range: Range = {},
  ): AsyncGenerator<[string, unknown][]> {
    const base = mapPrefix(map.head.id);
    const { prefix = "", start = "" } = range;
    for await (const rows of this.scan({ prefix: base + prefix, start: base + start })) {
      yield rows.map(([key, row]) => {
        if (!Array.isArray(row) || row.length === 0) throw damaged(name, key);
        return [key.slice(base.length), withStoredInstances({ value: row[0], tag: row[1] })];
      });
    }
  }
}
