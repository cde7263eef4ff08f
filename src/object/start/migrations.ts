import { checkInteger, fault, messageOf } from "../../error.js";
import type { Fields } from "../../state/fields/fields.js";
import { DURABLE_UTILS_KEY, META_KEY, type Progress } from "../../storage/layout.js";
import { type Store, Write } from "../../storage/store.js";
import { type Converters, convertSome, nextField } from "./conversions.js";

/** The stored fields, by name. Their types are those of an earlier deploy. */
// biome-ignore lint/suspicious/noExplicitAny: no type describes data from before the migration
export type StoredFields = Record<string, any>;

/**
 * One step of `static migrations`. It runs once for each object, and no call sees it half done.
 *
 * @example
 * static migrations: Migration[] = [
 *   { id: 1, description: "Add orders", sql: "CREATE TABLE orders (id TEXT PRIMARY KEY)" },
 *   { id: 2, description: "Rename title", fields(old) { old.name = old.title; delete old.title; } },
 * ];
 */
export interface Migration extends Converters {
  /** A whole number, larger than that of the step before. */
  readonly id: number;
  /** Names the step in errors. */
  readonly description: string;
  /** One or more statements. They run before `fields`. */
  readonly sql?: string;
  /**
   * Changes the stored fields in place, synchronously, as if they were freshly loaded. It can read no
   * more of a HyperMap than one call can. A new object skips it: that is one with no field, key,
   * table row or migration mark before its constructor runs.
   */
  fields?(stored: StoredFields, sql: SqlStorage): void;
}

/** Runs a class's migrations on one object. */
export class Migrations {
  #steps: readonly Migration[];
  readonly #label: string;
  readonly #store: Store;
  readonly #sql: SqlStorage;
  /** Storage was emptied, and the SQL has to run again before the next call. */
  #isDue = false;

  constructor(Class: { name: string; migrations?: Migration[] }, store: Store, sql: SqlStorage) {
    this.#steps = Class.migrations ?? [];
    this.#label = `${Class.name}.migrations`;
    this.#store = store;
    this.#sql = sql;
  }

  get any(): boolean {
    return this.#steps.length > 0;
  }

  /**
   * Call it before the subclass's constructor runs, since what that writes is no sign of an earlier
   * deploy. On the key-value back end its writes wait for loading, which looks instead.
   */
  markIfNew(): void {
    try {
      if (!this.any || !this.#store.sqlite || !this.#store.isEmptyDatabase()) return;
      this.check();
      this.markNew();
    } catch {
      // Loading meets the same fault, where it can fail a call.
    }
  }

  /** Call before user code stores anything, or the next wake would take it for older data. */
  storeMark(): void {
    if (this.#store.meta.shape !== undefined) this.#store.writeMeta();
  }

  /** Storage was emptied. With `rerun`, `runIfDue` brings the tables back. */
  cleared(rerun: boolean): void {
    this.markNew();
    this.#isDue = rerun;
  }

  runIfDue(): void {
    if (!this.#isDue) return;
    this.run();
    this.#isDue = false;
  }

  /** Has this wake act as a deploy that lacked step `id` and those after it. */
  forgetFrom(id: number): void {
    const at = this.#steps.findIndex((step) => step.id === id);
    if (at < 0) throw fault("BAD_CONFIG", `${this.#label} has no step ${id}.`);
    this.#steps = this.#steps.slice(0, at);
  }

  /** The id of the last step that ran here. */
  get #done(): number {
    const { meta, backend } = this.#store;
    if (!this.any) return meta.migrated ?? -1;
    return meta.migrated ?? (backend.get(DURABLE_UTILS_KEY) as number | undefined) ?? -1;
  }

  /** Refuses a bad list, and data that is ahead of it. */
  check(): void {
    if (!Array.isArray(this.#steps)) throw fault("BAD_CONFIG", `${this.#label} must be an array.`);
    let before = -1;
    for (const step of this.#steps) {
      const { id, sql, fields, entries } = step;
      checkInteger(`An id in ${this.#label}`, id, 0);
      if (id <= before) {
        const problem = id === before ? "a duplicate id" : `out of order after ${before}`;
        throw fault("BAD_CONFIG", `${this.#label}: ${id} is ${problem}. Ids must increase.`);
      }
      if (!sql && !fields && !nextField(step)) {
        const parts = "sql or a fields function, or else entries, jobs or messages";
        throw fault("BAD_CONFIG", `${this.#label}: step ${id} needs ${parts}.`);
      }
      if (typeof entries === "function") {
        const problem = `the entries of step ${id} are { field: function }`;
        throw fault("BAD_CONFIG", `${this.#label}: ${problem}.`);
      }
      if (sql) this.#store.requireSqlite(`The SQL in ${this.#label}`);
      before = id;
    }
    const reached = Math.max(this.#done, this.#store.meta.shape ?? -1);
    if (reached > before) {
      throw fault(
        "NEWER_DATA",
        `The data has had migration ${reached}, which ${this.#label} does not have. Deploy the newer code.`,
      );
    }
  }

  /** Notes that whatever fields are stored from now on have today's shape. */
  markNew(): void {
    const store = this.#store;
    const shape = this.#steps.at(-1)?.id ?? -1;
    if (shape > (store.meta.shape ?? -1)) store.assign(store, { meta: { ...store.meta, shape } });
  }

  /**
   * Runs the steps that are due. `old` is the stored fields, which a new object does not have.
   * It returns true as soon as it has used them: load them afresh, and call it again. That bounds
   * memory, and parts two fields that a step has left sharing one value.
   */
  run(old?: Fields): boolean {
    const { converting, shape = -1 } = this.#store.meta;
    const done = this.#done;
    if (old && converting) {
      const step = this.#steps.find(({ id }) => id === done);
      if (!step)
        throw fault("BAD_CONFIG", `${this.#label} has lost step ${done}, which is half done.`);
      this.#apply(step, old, () => convertSome(step, old, converting));
      return true;
    }
    for (const step of this.#steps) {
      const reshapes = old && step.id > shape && (step.fields || nextField(step));
      if (step.id <= done || !(step.sql || reshapes)) continue;
      this.#apply(step, reshapes ? old : undefined, () => {
        if (step.sql) this.#sql.exec(step.sql).toArray();
        if (!reshapes) return undefined;
        const result: unknown = step.fields?.(old.owner, this.#sql);
        // A promise or a new record would be dropped without a word.
        if (Object(result) === result && result !== old.owner) {
          throw new TypeError(
            "fields() must change its argument in place, synchronously, and return nothing",
          );
        }
        return nextField(step);
      });
      if (reshapes) return true;
    }
    return false;
  }

  /** Commits what `work` does, all or nothing, with the mark of how far the step has come. */
  #apply(step: Migration, old: Fields | undefined, work: () => Progress | undefined): void {
    const store = this.#store;
    const apply = (): void => {
      const converting = work();
      const { converting: _, ...meta } = { ...store.meta, migrated: step.id };
      const write = new Write();
      store.assign(store, { meta: converting ? { ...meta, converting } : meta });
      write.rows.set(META_KEY, store.meta);
      if (old) old.commit(write);
      else store.write(write);
    };
    try {
      if (store.sqlite) store.storage.transactionSync(apply);
      else apply();
    } catch (cause) {
      const isTooLarge =
        Object(cause).code === "TOO_LARGE" && /of one HyperMap/.test(messageOf(cause));
      const problem = isTooLarge
        ? "fields() has read too much of one HyperMap. Convert it with the step's `entries`."
        : messageOf(cause);
      // Nothing checks the type of a list that is not declared as `Migration[]`.
      const name = step.description ? `${step.id} (${step.description})` : step.id;
      throw fault("MIGRATION_FAILED", `Migration ${name} failed: ${problem}`, { cause });
    }
  }
}
