import { HOLD_KEY, PAGES } from "./layout.js";
import { native } from "./native.js";

/** Rows to write as one. */
export interface Rows {
  /** Every row under each of these prefixes is deleted first. */
  readonly drops: readonly string[];
  /** `undefined` deletes a row. */
  readonly rows: ReadonlyMap<string, unknown>;
}

/** Synchronous access to rows, on either back end. */
export interface Backend {
  /** Makes these keys and all pages readable, where reading is asynchronous. */
  preload?(keys: string[]): Promise<void>;
  get(key: string): unknown;
  list(options: SyncKvListOptions): [string, unknown][];
  write(changes: Rows): void;
  /** Keeps outgoing messages in until the writes that follow before the next I/O are durable. */
  holdMessages(): void;
  /** Drops what `preload` read. */
  forget?(): void;
  /** Writes through `txn` until it is called with none, where a transaction holds nothing else. */
  writeThrough?(txn: DurableObjectTransaction | undefined): void;
}

/** The platform's limit on the keys of one call. */
const KEYS_PER_CALL = 128;

function inCalls<T>(items: T[]): T[][] {
  const calls: T[][] = [];
  for (let at = 0; at < items.length; at += KEYS_PER_CALL) {
    calls.push(items.slice(at, at + KEYS_PER_CALL));
  }
  return calls;
}

/** The platform allows one open cursor, so a scan reads this many rows at a time. */
const ROWS_PER_READ = 64;

/** The rows of a range on SQLite, however many. `limit` is only a hint of how many will be used. */
export function* scan(backend: Backend, options: SyncKvListOptions): Generator<[string, unknown]> {
  const range = { ...options, limit: Math.min(options.limit ?? Infinity, ROWS_PER_READ) };
  for (;;) {
    const rows = backend.list(range);
    yield* rows;
    const last = rows.at(-1)?.[0];
    if (last === undefined || rows.length < range.limit) return;
    Object.assign(range, range.reverse ? { end: last } : { start: undefined, startAfter: last });
  }
}

export function hasSqlite(storage: DurableObjectStorage): boolean {
  try {
    return storage.sql.databaseSize >= 0;
  } catch {
    return false;
  }
}

export function sqliteBackend(storage: DurableObjectStorage): Backend {
  const kv = native(storage.kv);
  const list: Backend["list"] = (options) => [...kv.list(options)];
  const write = ({ drops, rows }: Rows): void => {
    for (const prefix of drops) {
      for (const [key] of scan(backend, { prefix })) kv.delete(key);
    }
    for (const [key, row] of rows) {
      if (row === undefined) kv.delete(key);
      else kv.put(key, row);
    }
  };
  const backend: Backend = {
    get: kv.get,
    list,
    holdMessages: () => void kv.delete(HOLD_KEY),
    write(changes) {
      // A full database refuses one row and would keep those before it.
      if (changes.rows.size === 1 && changes.drops.length === 0) write(changes);
      else native(storage).transactionSync(() => write(changes));
    },
  };
  return backend;
}

export function keyValueBackend(ctx: DurableObjectState): Backend {
  const storage = native(ctx.storage);
  const loaded = new Map<string, unknown>();
  let target: DurableObjectStorage | DurableObjectTransaction = storage;
  const list: Backend["list"] = ({ prefix = "" }) =>
    [...loaded].filter(([key]) => key.startsWith(prefix));
  // Memory has moved on by the time a write fails, so only a restart brings the two together.
  const abort = (error: unknown): void => ctx.abort(`A commit failed: ${error}`);
  return {
    async preload(keys) {
      const reads = inCalls(keys).map((some) => storage.get(some, { noCache: true }));
      reads.push(storage.list({ prefix: PAGES, noCache: true }));
      for (const rows of await Promise.all(reads)) {
        for (const [key, row] of rows) loaded.set(key, row);
      }
    },
    get: (key) => loaded.get(key),
    list,
    write({ drops, rows }) {
      const deletes = drops.flatMap((prefix) => list({ prefix }).map(([key]) => key));
      const puts: [string, unknown][] = [];
      for (const [key, row] of rows) {
        if (row === undefined) deletes.push(key);
        else puts.push([key, row]);
      }
      for (const key of [...deletes, ...rows.keys()]) loaded.delete(key);
      // With no await between them, the platform commits these calls as one.
      for (const some of inCalls(deletes)) target.delete(some).catch(abort);
      for (const some of inCalls(puts)) target.put(Object.fromEntries(some)).catch(abort);
    },
    holdMessages() {
      // The cache skips the delete of a key that it knows to be absent. It sends only the last.
      storage.put(HOLD_KEY, 0).catch(abort);
      storage.delete(HOLD_KEY).catch(abort);
    },
    forget: () => loaded.clear(),
    writeThrough(txn) {
      target = txn ? native(txn) : storage;
    },
  };
}
