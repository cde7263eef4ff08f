import { fault } from "../../error.js";
import { native } from "../../storage/native.js";
import type { Core } from "../core.js";
import type { Failure } from "../entries.js";

/** The transactions that are open on one object: the library's, and the user's own on storage. */
export class Transactions {
  /** While one of the library's is open: resolves to whether the outermost one committed. */
  outcome: Promise<boolean> | undefined;
  readonly #core: Core;
  /** The transactions asked for inside the innermost open one, which it waits for. */
  #inner: Promise<unknown>[] | undefined;

  constructor(core: Core) {
    this.#core = core;
  }

  get anyOpen(): boolean {
    const { undo, journal } = this.#core.store;
    return undo !== undefined || journal !== undefined;
  }

  refuseInside(what: string): void {
    if (!this.anyOpen) return;
    throw fault("IN_TRANSACTION", `${what} cannot be undone, so it cannot run in a transaction.`);
  }

  /** Runs `work` with other events kept out. A throw there would reset the object, so it is carried out. */
  async alone<T>(work: () => Promise<T>): Promise<T> {
    let result: Promise<T> | undefined;
    await native(this.#core.ctx).blockConcurrencyWhile(async () => {
      result = work();
      await result.catch(() => {});
    });
    return await (result as Promise<T>);
  }

  /** Commits all that `work` does, or takes it all back in storage and in memory. */
  run<T>(work: () => T | PromiseLike<T>): Promise<T> {
    const done = this.alone(() => this.#attempt(work));
    this.#inner?.push(done.catch(() => {}));
    return done;
  }

  async #attempt<T>(work: () => T | PromiseLike<T>): Promise<T> {
    const core = this.#core;
    const { store, entries, commits } = core;
    // What came before, a neighbour's changes too, is not this transaction's to take back.
    commits.flush();
    const outermost = !store.undo && Promise.withResolvers<boolean>();
    if (outermost) this.outcome = outermost.promise;
    store.undo ??= [];
    const { undo, journal } = store;
    const start = { undo: undo.length, journal: journal?.length ?? 0, inner: this.#inner };
    const { failure } = entries;
    let committed = false;

    const inner: Promise<unknown>[] = [];
    this.#inner = inner;
    let value: T | undefined;
    const body = async (): Promise<void> => {
      try {
        value = await entries.cover(work);
      } finally {
        // One that is still queued would otherwise run, and commit, after this one has ended.
        for (const transaction of inner) await transaction;
      }
      if (entries.failure !== failure) throw (entries.failure as Failure).error;
      commits.flush();
    };
    try {
      await (store.sqlite ? store.storage.transaction(body) : body());
      committed = true;
      return value as T;
    } catch (error) {
      const undone = undo
        .splice(start.undo)
        .reverse()
        .map((step) => step());
      journal?.splice(start.journal);
      core.fields.rollBack();
      // A commit that failed in here lost nothing of any other call's.
      entries.failure = failure;
      if (!store.sqlite) await Promise.all(undone);
      throw error;
    } finally {
      this.#inner = start.inner;
      if (outermost) {
        store.undo = this.outcome = undefined;
        outermost.resolve(committed);
        commits.announce();
      }
    }
  }

  /**
   * Starts to watch one of the user's own storage transactions, which takes back rows but not
   * memory. Call the result when it has ended.
   */
  watch(): (rolledBack: boolean) => void {
    const core = this.#core;
    const { store } = core;
    const outermost = !store.journal;
    store.journal ??= [];
    const { journal } = store;
    const start = journal.length;
    return (rolledBack) => {
      if (rolledBack) for (const rows of journal.slice(start)) store.backend.write(rows);
      if (outermost) store.journal = undefined;
    };
  }
}
