import { fault } from "../error.js";
import { type Backend, hasSqlite, keyValueBackend, type Rows, sqliteBackend } from "./backend.js";
import { DURABLE_UTILS_KEY, FORMAT, fieldKey, META_KEY, type Meta, NAMES_KEY } from "./layout.js";
import { native } from "./native.js";

/** The rows of one commit, and the bookkeeping that becomes true once they are written. */
export class Write implements Rows {
  readonly rows = new Map<string, unknown>();
  readonly drops: string[] = [];
  readonly updates: [target: object, changes: object][] = [];

  /** Grows with every change to storage. */
  get count(): number {
    return this.rows.size + this.drops.length;
  }

  update<T extends object>(target: T, changes: Partial<T>): void {
    this.updates.push([target, changes]);
  }
}

/** One object's storage: its back end, the list of its fields, and its format. */
export class Store {
  readonly sqlite: boolean;
  readonly backend: Backend;
  /** The platform's storage, without the library's guards. */
  readonly storage: DurableObjectStorage;
  /** The stored fields. Undefined until the object stores that list for the first time. */
  names: ReadonlySet<string> | undefined;
  /** Replace it to change it: the next write stores it. */
  meta: Meta = { format: FORMAT };
  storedMeta: Meta | undefined;
  /** While one of the library's transactions is open: how to take back each `assign`. */
  undo: (() => unknown)[] | undefined;
  /** While one of the user's own is open: the writes to repeat if it rolls back. */
  journal: Rows[] | undefined;

  constructor(ctx: DurableObjectState) {
    this.sqlite = hasSqlite(ctx.storage);
    this.storage = native(ctx.storage);
    this.backend = this.sqlite ? sqliteBackend(ctx.storage) : keyValueBackend(ctx);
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
    this.meta = meta ?? { format: FORMAT };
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
      if (this.meta !== this.storedMeta) {
        write.rows.set(META_KEY, this.meta);
        write.update<Store>(this, { storedMeta: this.meta });
      }
      this.backend.write(write);
      this.journal?.push(write);
    }
    for (const [target, changes] of write.updates) this.assign(target, changes);
  }

  /** Changes bookkeeping that has to go back if an open transaction does. */
  assign<T extends object>(target: T, changes: Partial<T>): void {
    if (this.undo) {
      const before = Object.keys(changes).map((key) => [key, target[key as keyof T]]);
      this.undo.push(() => Object.assign(target, Object.fromEntries(before)));
    }
    Object.assign(target, changes);
  }

  /**
   * Call before user code changes these keys or the alarm. The key-value back end has no
   * transaction that covers them, so an `onCreate` that fails has to put them back.
   */
  beforeUserWrite(keys: string[]): void {
    if (this.sqlite || !this.undo) return;
    const { storage } = this;
    const before = Promise.all([storage.get(keys), storage.getAlarm()]);
    this.undo.push(async () => {
      const [rows, alarm] = await before;
      this.backend.write({ drops: [], rows: new Map(keys.map((key) => [key, rows.get(key)])) });
      await (alarm === null ? storage.deleteAlarm() : storage.setAlarm(alarm));
    });
  }

  deleteAll(): Promise<unknown> {
    // Before compatibility date 2026-02-24, deleteAll leaves the alarm.
    const done = Promise.all([this.storage.deleteAlarm(), this.storage.deleteAll()]);
    this.backend.forget?.();
    this.names = this.storedMeta = undefined;
    this.meta = { format: FORMAT };
    return done;
  }

  requireSqlite(what: string): void {
    if (this.sqlite) return;
    throw fault(
      "NEEDS_SQLITE",
      `${what} needs SQLite storage, and this class has the key-value back end. Use a class listed under new_sqlite_classes in wrangler.jsonc.`,
    );
  }
}

function isNameSet(value: unknown): value is Set<string> {
  return value instanceof Set && [...value].every((name) => typeof name === "string");
}
