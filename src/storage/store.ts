import { fault } from "../error.js";
import { type Backend, hasSqlite, keyValueBackend, type Rows, sqliteBackend } from "./backend.js";
import {
  DATA_RANGES,
  DURABLE_UTILS_KEY,
  FIRST_FORMAT,
  FORMAT,
  fieldKey,
  META_KEY,
  type Meta,
  NAMES_KEY,
} from "./layout.js";
import { native } from "./native.js";
import { UndoLog } from "./undo-log.js";

/** The tables of SQLite, of the platform, and of its local simulator. */
export const PLATFORM_TABLE: RegExp = /^(sqlite_|_cf_|__miniflare_do_name$)/;

/** What storage has thrown at a write of the library's. */
const storageErrors = new WeakSet<object>();

/** The rows of one commit, and the bookkeeping that becomes true once they are written. */
export class Write implements Rows {
  readonly rows = new Map<string, unknown>();
  readonly drops: string[] = [];
  readonly updates: [target: object, changes: object][] = [];

  /** Whether a row holds an instance, which an older release would misread. */
  hasInstance = false;
  /** False for what outlives `destroy`, which must not make an empty object look like an old one. */
  isData = true;

  /** Grows with every change to storage. */
  get count(): number {
    return this.rows.size + this.drops.length;
  }

  update<T extends object>(target: T, changes: Partial<T>): void {
    this.updates.push([target, changes]);
  }
}

/** In place of a field's name: SQL, or a key of the user's own. */
export const USER_DATA: unique symbol = Symbol("user data");

/** Follows code that may only read. */
export interface Watcher {
  read(what: string | typeof USER_DATA): void;
  /** Throws, to keep a write to storage from happening. */
  refuseWrite(): never;
}

/** One object's storage: its back end, the list of its fields, and its format. */
export class Store {
  readonly sqlite: boolean;
  readonly backend: Backend;
  /** The platform's storage, without the library's guards. */
  readonly storage: DurableObjectStorage;
  readonly sql: SqlStorage;
  /** The stored fields. Undefined until the object stores that list for the first time. */
  names: ReadonlySet<string> | undefined;
  /** Replace it to change it: the next write stores it. */
  meta: Meta = { format: FIRST_FORMAT };
  storedMeta: Meta | undefined;
  /** Grows with each write of the library's. */
  writes = 0;
  /** Whether storage was empty when this wake began, if anything asked in time. */
  wasEmpty: boolean | undefined;
  /** Set while code runs that may only read. */
  watcher: Watcher | undefined;
  readonly undo: UndoLog = new UndoLog();
  #alarmWrites = 0;

  constructor(ctx: DurableObjectState) {
    this.sqlite = hasSqlite(ctx.storage);
    this.storage = native(ctx.storage);
    this.sql = ctx.storage.sql;
    this.backend = this.sqlite ? sqliteBackend(ctx.storage) : keyValueBackend(ctx);
  }

  /** Whether there is no table row, and no key that is data. On the key-value back end, ask `hasKeys`. */
  isEmptyDatabase(): boolean {
    for (const range of DATA_RANGES)
      if (this.backend.list({ ...range, limit: 1 }).length > 0) return false;
    const { exec } = native(this.sql);
    const tables = exec<{ name: string }>("select name from sqlite_master where type = 'table'");
    const hasRow = (name: string): boolean =>
      exec(`select 1 from "${name.replaceAll('"', '""')}" limit 1`).toArray().length > 0;
    return !tables.toArray().some(({ name }) => !PLATFORM_TABLE.test(name) && hasRow(name));
  }

  /** Call it before this wake's first write. */
  noteIfEmpty(): void {
    if (this.sqlite) this.wasEmpty ??= this.isEmptyDatabase();
  }

  async hasKeys(): Promise<boolean> {
    const lists = DATA_RANGES.map((range) =>
      this.storage.list({ ...range, limit: 1, noCache: true }),
    );
    return (await Promise.all(lists)).some((list) => list.size > 0);
  }

  /** Makes the stored fields, and any rows under the `declared` names, readable. */
  async preload(declared: string[]): Promise<void> {
    if (!this.backend.preload) return;
    const stored = await this.storage.get(NAMES_KEY);
    const names = [...declared, ...(isNameSet(stored) ? stored : [])].map(fieldKey);
    await this.backend.preload([...new Set([NAMES_KEY, META_KEY, DURABLE_UTILS_KEY, ...names])]);
  }

  /** Reads the format and the list of fields. Returns whether it had to move a row. */
  open(): boolean {
    const meta = this.backend.get(META_KEY) as Meta | undefined;
    if (meta !== undefined && !(meta?.format <= FORMAT)) {
      throw fault(
        "NEWER_DATA",
        `The stored data has format ${meta?.format}, and this hyper-durable reads up to ${FORMAT}. Upgrade it.`,
      );
    }
    this.storedMeta = meta;
    this.meta = meta ?? this.meta;
    const names = this.backend.get(NAMES_KEY);
    if (names === undefined || isNameSet(names)) {
      this.names = names;
      return false;
    }
    // A plain Durable Object kept data of its own under this key, which becomes a field.
    const write = new Write();
    write.rows.set(fieldKey(NAMES_KEY), names);
    this.list(write, new Set([NAMES_KEY]));
    this.write(write);
    return true;
  }

  /** Adds a new list of fields to `write`. */
  list(write: Write, names: ReadonlySet<string>): void {
    write.rows.set(NAMES_KEY, names);
    write.update<Store>(this, { names });
  }

  write(write: Write): void {
    if (write.count > 0) {
      if (write.hasInstance) this.raiseFormat();
      if (this.meta !== this.storedMeta && write.isData) {
        write.rows.set(META_KEY, this.meta);
        write.update<Store>(this, { storedMeta: this.meta });
      }
      this.#writeRows(write);
    }
    for (const [target, changes] of write.updates) this.assign(target, changes);
  }

  #writeRows(write: Write): void {
    try {
      this.writes++;
      this.backend.write(write);
    } catch (error) {
      storageErrors.add(Object(error));
      throw error;
    }
  }

  /** Has the next write store a format that releases without registered classes refuse. */
  raiseFormat(): void {
    if (this.meta.format < FORMAT)
      this.assign<Store>(this, { meta: { ...this.meta, format: FORMAT } });
  }

  /** Stores the format and the migration mark, unless they are stored as they are. */
  writeMeta(): void {
    if (this.meta === this.storedMeta) return;
    const write = new Write();
    write.rows.set(META_KEY, this.meta);
    this.write(write);
  }

  /** After a `deleteAll` that failed: whatever data is left still has had these migrations. */
  restoreMeta(meta: Meta): void {
    this.meta = meta;
    if (Object.keys(meta).length > 1 || meta.format > FIRST_FORMAT) this.writeMeta();
  }

  /** Changes bookkeeping that has to go back if an open transaction does. */
  assign<T extends object>(target: T, changes: Partial<T>): void {
    if (this.undo.isOpen) {
      const before = Object.keys(changes).map((key) => [key, target[key as keyof T]]);
      this.undo.add(() => Object.assign(target, Object.fromEntries(before)));
    }
    Object.assign(target, changes);
  }

  /**
   * Call before user code changes these keys or the alarm. The key-value back end has no
   * transaction that covers them, so an `onCreate` that fails has to put them back.
   */
  beforeUserWrite(keys: string[]): void {
    const transaction = this.undo.innermost("library");
    if (this.sqlite || !transaction) return;
    const { storage } = this;
    const before = Promise.all([storage.get(keys), storage.getAlarm()]);
    transaction.steps.push(async () => {
      const [rows, alarm] = await before;
      return () => {
        this.backend.write({ drops: [], rows: new Map(keys.map((key) => [key, rows.get(key)])) });
        void (alarm === null ? storage.deleteAlarm() : storage.setAlarm(alarm));
      };
    });
  }

  /** Call before anything sets or deletes the alarm. */
  beforeAlarmWrite(): void {
    this.#alarmWrites++;
  }

  async deleteAll(): Promise<void> {
    const alarmWrites = this.#alarmWrites;
    this.backend.forget?.();
    this.names = this.storedMeta = undefined;
    this.meta = { format: FIRST_FORMAT };
    await this.storage.deleteAll();
    // Before compatibility date 2026-02-24 that leaves the alarm. It goes last, since whatever
    // survives a failure still needs it.
    if (alarmWrites === this.#alarmWrites) await this.storage.deleteAlarm();
  }

  /** The quick half of `isLost`. */
  mayBeLost(error: unknown): boolean {
    return retryableCauses(error).length > 0;
  }

  /**
   * Whether `error` says that this instance has lost its storage, as when the object is moved. User
   * code can throw a `retryable` error too, so if the library has not met it, storage is asked.
   */
  async isLost(error: unknown): Promise<boolean> {
    const retryable = retryableCauses(error);
    if (retryable.length === 0) return false;
    if (retryable.some((cause) => storageErrors.has(cause))) return true;
    try {
      await this.storage.get(META_KEY, { noCache: true });
      return false;
    } catch {
      return true;
    }
  }

  requireSqlite(what: string): void {
    if (this.sqlite) return;
    throw fault(
      "NEEDS_SQLITE",
      `${what} needs SQLite storage, and this class has the key-value back end. Use a class that wrangler.jsonc exports with "storage": "sqlite", or lists under new_sqlite_classes.`,
    );
  }
}

function retryableCauses(error: unknown): object[] {
  const causes = [error, Object(error).cause, Object(Object(error).cause).cause];
  return causes.filter((cause) => Object(cause).retryable === true);
}

function isNameSet(value: unknown): value is Set<string> {
  return value instanceof Set && [...value].every((name) => typeof name === "string");
}
