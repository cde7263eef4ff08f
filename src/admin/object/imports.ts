import { fault, messageOf } from "../../error.js";
import type { Extension } from "../../object/extension.js";
import { scan } from "../../storage/backend.js";
import { AROUND_STAGING, META_KEY } from "../../storage/layout.js";
import { native } from "../../storage/native.js";
import { type Header, Splitter } from "../format/lines.js";
import { IMPORTED, UNLOCKING } from "../protocol.js";
import { hasTableRows, SqlRestore } from "../sql/restore.js";
import { Restore, staysPut } from "./restore.js";
import { type ImportRecord, Staging } from "./staging.js";

/** Takes an import from its first piece to the restart that ends it. */
export class Imports {
  readonly #core: Extension;
  readonly #staging: Staging;
  readonly #isUntouched: () => boolean;

  /** `isUntouched`: all that storage has was written by this wake's own start-up. */
  constructor(core: Extension, isUntouched: () => boolean) {
    this.#core = core;
    this.#staging = new Staging(core.store.backend);
    this.#isUntouched = isUntouched;
  }

  deleteAbandoned(): void {
    if (this.#core.hasSqlite) this.#staging.deleteIfAbandoned();
  }

  /** Refuses at once what can be refused before the file has come. */
  async begin(id: string, { migrated = -1, shape = -1 }: Header, replace: boolean): Promise<void> {
    const { object, className } = this.#core;
    this.#core.requireSqlite("An import");
    const reached = Math.max(migrated, shape);
    if (reached > (Object(object.constructor).migrations?.at?.(-1)?.id ?? -1)) {
      throw fault(
        "NEWER_DATA",
        `Cannot import: the data has had migration ${reached}, which ${className}.migrations does not have. Deploy the newer code.`,
      );
    }
    if (!replace) await this.#refuseIfHasData();
    this.#staging.reset({ id, replace, at: Date.now(), pieces: 0 });
  }

  stage(id: string, bytes: Uint8Array): void {
    this.#staging.add(id, bytes);
  }

  cancel(id: string): void {
    const { record } = this.#staging;
    if (record?.id === id && !record.done) this.#staging.reset();
  }

  isDone(id: string): boolean {
    const { record } = this.#staging;
    return record?.id === id && record.done === true;
  }

  async #refuseIfHasData(): Promise<void> {
    if (this.#isUntouched()) return;
    const { store, className } = this.#core;
    const hasKey = (range: SyncKvListOptions): boolean =>
      scan(store.backend, { ...range, limit: 3 }).some(
        ([key]) => key !== META_KEY && !staysPut(key),
      );
    const hasData =
      AROUND_STAGING.some(hasKey) ||
      hasTableRows(native(store.sql).exec) ||
      (await this.#core.getAlarm()) !== null;
    if (!hasData) return;
    throw fault(
      "HAS_DATA",
      `This ${className} has data. To delete that, import with { replace: true }.`,
    );
  }

  /**
   * Swaps the data, and restarts the object. A running call, a `#private` cache or a table that the
   * constructor makes would otherwise be out of step with the new data, and could write over it.
   */
  finish(id: string): Promise<void> {
    const core = this.#core;
    const { storage } = core.store;
    return core.alone(async () => {
      const record = this.#staging.require(id);
      try {
        core.commitIfPossible();
        if (!record.replace) await this.#refuseIfHasData();
        // Unlike `transactionSync`, this covers the alarm.
        await storage.transaction(() => this.#swap(record));
      } catch (error) {
        // A cursor that the app has left open keeps any table from being dropped.
        if (messageOf(error).includes("SQLITE_LOCKED")) {
          await storage.sync();
          core.ctx.abort(UNLOCKING);
        }
        this.cancel(id);
        throw error;
      }
      core.retire(fault("ROLLED_BACK", "An import has replaced this object's data."));
      await storage.sync();
      core.ctx.abort(IMPORTED + id);
    });
  }

  /** It waits for nothing until its last step. */
  async #swap(record: ImportRecord): Promise<void> {
    const core = this.#core;
    const sql = new SqlRestore(native(core.store.sql).exec);
    const restore = new Restore(native(core.ctx.storage.kv), sql);
    const splitter = new Splitter();
    try {
      restore.deleteOld();
      for (const text of this.#staging.text(record)) {
        for (const line of splitter.push(text)) restore.add(line);
      }
      restore.finish();
    } finally {
      sql.end();
    }
    this.#staging.reset({ ...record, pieces: 0, at: Date.now(), done: true });
    core.migrateRows();
    // An export that a job made has no alarm, since that was ringing.
    const needsAlarm = restore.hasJobs && core.plugins.some((plugin) => plugin.alarm);
    const alarm = restore.alarm ?? (needsAlarm ? Date.now() : null);
    const { storage } = core.store;
    await (alarm === null ? storage.deleteAlarm() : storage.setAlarm(alarm));
  }
}
