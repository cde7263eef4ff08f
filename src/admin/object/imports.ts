import { fault, messageOf } from "../../error.js";
import {
  DATA_RANGES,
  JOBS,
  META_KEY,
  OUTBOX,
  OWN_ALARM,
  type RawRows,
} from "../../object/extension/rows.js";
import type { Extension } from "../../object/extension.js";
import type { Header } from "../format/lines.js";
import { Splitter } from "../format/text.js";
import { IMPORTED, type Overdue, UNLOCKING } from "../protocol.js";
import { hasTableRows, SqlRestore } from "../sql/restore.js";
import { waitingIn } from "./messages.js";
import { hasPendingJobs, OverdueWork } from "./overdue.js";
import { Restore, staysPut } from "./restore.js";
import { type ImportRecord, Staging } from "./staging.js";

/** Takes an import from its first piece to the restart that ends it. */
export class Imports {
  readonly #core: Extension;
  readonly #raw: RawRows;
  readonly #staging: Staging;
  readonly #isUntouched: () => boolean;

  /** `isUntouched`: all that storage has was written by this wake's own start-up. */
  constructor(core: Extension, raw: RawRows, isUntouched: () => boolean) {
    this.#core = core;
    this.#raw = raw;
    this.#staging = new Staging(raw);
    this.#isUntouched = isUntouched;
  }

  deleteAbandoned(): void {
    if (this.#core.rows.hasSqlite) this.#staging.deleteIfAbandoned();
  }

  /** Refuses at once what can be refused before the file has come. */
  async begin(id: string, { migrated = -1, shape = -1 }: Header, replace: boolean): Promise<void> {
    const { object, className } = this.#core;
    this.#core.rows.requireSqlite("An import");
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

  /** The key-value back end takes no import. */
  get #record(): ImportRecord | undefined {
    return this.#core.rows.hasSqlite ? this.#staging.record : undefined;
  }

  stage(id: string, bytes: Uint8Array): void {
    this.#staging.add(id, bytes);
  }

  cancel(id: string): void {
    const record = this.#record;
    if (record?.id === id && !record.done) this.#staging.reset();
  }

  isDone(id: string): boolean {
    const record = this.#record;
    return record?.id === id && record.done === true;
  }

  async #refuseIfHasData(): Promise<void> {
    if (this.#isUntouched()) return;
    const { className } = this.#core;
    const { kv, exec } = this.#raw.sqlite();
    // Only two keys here are not data, so three are enough to read.
    const hasKey = (range: SyncKvListOptions): boolean =>
      [...kv.list({ ...range, limit: 3 })].some(([key]) => key !== META_KEY && !staysPut(key));
    const hasData =
      DATA_RANGES.some(hasKey) ||
      hasTableRows(exec) ||
      // An object that was destroyed may have an alarm for its messages, which an import keeps.
      ((await this.#core.rows.getAlarm()) !== null && waitingIn(kv).length === 0);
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
  finish(id: string, overdue?: Overdue): Promise<void> {
    const core = this.#core;
    const { storage } = this.#raw;
    return this.#raw.runExclusively(async () => {
      const record = this.#staging.require(id);
      try {
        // What a waiting call has changed is data too.
        core.changes.commitSoon();
        await storage.sync();
        if (!record.replace) await this.#refuseIfHasData();
        // Unlike `transactionSync`, this covers the alarm.
        await storage.transaction(() => this.#swap(record, overdue));
      } catch (error) {
        // A cursor that the app has left open keeps any table from being dropped.
        if (messageOf(error).includes("SQLITE_LOCKED")) {
          await storage.sync();
          core.ctx.abort(UNLOCKING);
        }
        this.cancel(id);
        throw error;
      }
      this.#raw.retire(fault("ROLLED_BACK", "An import has replaced this object's data."));
      await storage.sync();
      core.ctx.abort(IMPORTED + id);
    });
  }

  /** It waits for nothing until its last step. */
  async #swap(record: ImportRecord, overdue: Overdue | undefined): Promise<void> {
    const core = this.#core;
    const { kv, exec } = this.#raw.sqlite();
    const sql = new SqlRestore(exec);
    const restore = new Restore(kv, sql, core.ctx.id);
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
    if (restore.messages.fromFile > 0 && !this.#manages(OUTBOX)) {
      throw fault(
        "BAD_CONFIG",
        `Cannot import: the file has waiting messages, and ${core.className} has no Outbox to deliver them.`,
      );
    }
    let { alarm, ownAlarm } = restore;
    if (overdue) {
      const work = new OverdueWork(overdue);
      work.moveJobs(kv, core.plugins.find(({ nextTime }) => nextTime)?.nextTime);
      alarm = ownAlarm = work.alarm(ownAlarm);
    }
    if (ownAlarm !== null && this.#manages(OWN_ALARM))
      kv.put(OWN_ALARM, { at: ownAlarm, failures: 0 });
    this.#staging.reset({ ...record, pieces: 0, at: Date.now(), done: true });
    this.#raw.migrate(restore.messages.own);
    // Where the file does not say when work is due, the alarm rings at once and finds out.
    // An export that a job made has no alarm, since that was ringing.
    const jobsNeedIt = alarm === ownAlarm && this.#manages(JOBS) && hasPendingJobs(kv);
    if (jobsNeedIt || (restore.messages.hasWaiting && this.#manages(OUTBOX))) alarm = Date.now();
    const { storage } = this.#raw;
    await (alarm === null ? storage.deleteAlarm() : storage.setAlarm(alarm));
  }

  #manages(field: string): boolean {
    return this.#core.plugins.some(({ fields = {} }) => field in fields);
  }
}
