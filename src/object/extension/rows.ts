import { fault, REPORTED, restating } from "../../error.js";
import { ENTRIES, HyperMap } from "../../state/map/hyper-map.js";
import { Pager, type PagerLimits } from "../../state/pages/pager.js";
import { readParts, writeParts } from "../../state/pages/rows.js";
import type { Backend } from "../../storage/backend.js";
import { fieldKey, isMarked } from "../../storage/layout.js";
import { native } from "../../storage/native.js";
import { Store, Write } from "../../storage/store.js";
import { type Core, coreOf } from "../core.js";
import { type Migration, Migrations } from "../start/migrations.js";

export { HyperMap, keysIn, peekValues } from "../../state/map/hyper-map.js";
export type { ListOptions } from "../../state/map/key-order.js";
export { damaged } from "../../state/pages/rows.js";
export * from "../../storage/layout.js";
export { PLATFORM_TABLE } from "../../storage/store.js";

/** A subpath's own data, which commits and rolls back with the user's fields, and the alarm. */
export interface Rows {
  readonly hasSqlite: boolean;
  /** Throws `NEEDS_SQLITE` on the key-value back end. */
  requireSqlite(what: string): void;
  /** False until the constructor has ended and the fields are loaded. */
  isLoaded(): boolean;
  /** The fields that plug-ins declare, to read and assign. Throws until they are loaded. */
  managedFields(what: string): Record<string, unknown>;
  /** Call it before storing a packed value that has a tag, which older releases would misread. */
  raiseFormat(): void;
  /** Whether what is written now may yet be taken back. */
  inTransaction(): boolean;
  /** Has `step` run if the innermost open transaction rolls back. */
  onRollBack(step: () => void): void;
  /** Whether storage was empty when this wake began. Ask in the constructor. */
  wasEmpty(): boolean;
  /** Resolves when what was committed is durable. */
  durable(): Promise<void>;
  getAlarm(): Promise<number | null>;
  /** Sets the alarm, or deletes it for null. */
  setAlarm(time: number | null): Promise<void>;
}

/** Storage with no guard and no commit, for a subpath that shows or copies an object whole. */
export interface RawRows {
  readonly storage: DurableObjectStorage;
  /** The synchronous API, which only SQLite has. */
  sqlite(): { kv: SyncKvStorage; exec: SqlStorage["exec"] };
  /** Grows with every write, by the library or by user code. */
  writes(): number;
  /** The fields that storage has or will have, each with a way to read what memory has of it. */
  fields(): Map<string, () => unknown>;
  /** While start-up or creation is under way, resolves when it is over. */
  startEnd(): Promise<void> | undefined;
  /** Why this wake cannot work, if it cannot. */
  startError(): unknown;
  /** Runs `work` with all other events kept out. */
  runExclusively<T>(work: () => Promise<T>): Promise<T>;
  /**
   * Migrates the rows that storage has now, as a wake would. Memory is left as it is, and so
   * are the messages with these numbers, which have today's shape.
   */
  migrate(current: ReadonlySet<number>): void;
  /** Memory no longer matches storage, so this instance must never commit again. */
  retire(reason: Error): void;
}

export function rowsOf({ store, loader, lifecycle, commits }: Core): Rows {
  return {
    hasSqlite: store.sqlite,
    requireSqlite: (what) => store.requireSqlite(what),
    isLoaded: () => loader.isLoaded,
    managedFields(what) {
      if (loader.isLoaded) return loader.fields.hidden;
      const early = `${what} are not loaded until the constructor ends. Use them in onStart().`;
      throw lifecycle.broken?.error ?? fault("BAD_CONFIG", early);
    },
    raiseFormat: () => store.raiseFormat(),
    inTransaction: () => store.undo.isOpen,
    onRollBack: (step) => store.undo.add(() => void step()),
    wasEmpty() {
      store.noteIfEmpty();
      return store.wasEmpty === true;
    },
    durable: () => commits.durable(),
    getAlarm: () => store.storage.getAlarm(),
    async setAlarm(time) {
      store.beforeAlarmWrite();
      await (time === null ? store.storage.deleteAlarm() : store.storage.setAlarm(time));
    },
  };
}

/** It is no part of `extend`, so that only the subpaths that use it bundle it. */
export function rawRowsOf(owner: object): RawRows {
  const { object, ctx, store, loader, lifecycle, commits, transactions } = coreOf(owner);
  const contents = (value: unknown): unknown =>
    value instanceof HyperMap ? new Map(value[ENTRIES].entriesInMemory()) : value;
  return {
    storage: store.storage,
    sqlite: () => ({ kv: native(ctx.storage.kv), exec: native(store.sql).exec }),
    writes: () => store.writes + commits.listeners.userWrites,
    fields() {
      const fields = loader.isLoaded ? loader.fields.visible() : [];
      return new Map(fields.map((field) => [field.name, () => contents(field.read())]));
    },
    startEnd: () => lifecycle.busy,
    startError: () => lifecycle.broken?.error,
    runExclusively: (work) => transactions.runExclusively(work),
    migrate(current) {
      const fresh = new Store(ctx);
      fresh.open();
      const sql = { ...native(fresh.sql), databaseSize: fresh.sql.databaseSize };
      const Class: { name: string; migrations?: Migration[] } = object.constructor;
      const steps = (Class.migrations ?? []).map(({ messages, ...step }): Migration => {
        if (!messages) return step;
        return { ...step, messages: (one) => (current.has(one.id) ? undefined : messages(one)) };
      });
      const migrations = new Migrations({ name: Class.name, migrations: steps }, fresh, sql);
      migrations.markIfNew();
      migrations.check();
      if (!migrations.any || (object.onCreate && !fresh.names)) return;
      while (migrations.run(loader.storedFields({ store: fresh, markAssigned() {} })));
    },
    retire: (reason) => lifecycle.break(restating(reason, REPORTED)),
  };
}

/** What storage has of a plain field that holds no instance, such as the outbox. */
export function readField(kv: SyncKvStorage, name: string): unknown {
  const row = kv.get(fieldKey(name));
  const rows = { get: (key: string) => kv.get(key) } as Backend;
  return isMarked(row) ? readParts(rows, name, name, row).value : row;
}

type FieldRows = { rows: Map<string, unknown>; size: number; hasInstance: boolean };

/** The rows that store `value` as the field `name`, in an object that does not have that field. */
export function rowsOfField(name: string, value: unknown, limits: PagerLimits): FieldRows {
  const [pager, write] = [new Pager(undefined, limits), new Write()];
  const part = pager.page(value);
  writeParts(write, name, undefined, part, pager.fresh);
  return { rows: write.rows, size: part.size, hasInstance: write.hasInstance };
}
