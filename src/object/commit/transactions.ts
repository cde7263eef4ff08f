import { fault } from "../../error.js";
import { native } from "../../storage/native.js";
import type { Store } from "../../storage/store.js";
import type { Loader } from "../start/loading.js";
import type { Commits } from "./commits.js";
import type { Call } from "./running.js";

export interface TransactionHost {
  readonly ctx: DurableObjectState;
  readonly store: Store;
  readonly loader: Loader;
  readonly commits: Commits;
}

/** The library's transactions on one object. */
export class Transactions {
  /** While one is open: resolves to whether the outermost one committed. */
  outcome: Promise<boolean> | undefined;
  readonly #host: TransactionHost;
  /** The transactions that were asked for inside the innermost one, which waits for them. */
  #nested: Promise<unknown>[] | undefined;

  constructor(host: TransactionHost) {
    this.#host = host;
  }

  /** Runs `work` with other events kept out. A throw there would reset the object, so it is carried out. */
  async runExclusively<T>(work: () => Promise<T>): Promise<T> {
    // It would run after the watcher has gone, and its commit would run the view again.
    this.#host.store.watcher?.refuseWrite();
    let result: Promise<T> | undefined;
    await native(this.#host.ctx).blockConcurrencyWhile(async () => {
      result = work();
      await result.catch(() => {});
    });
    return await (result as Promise<T>);
  }

  /** Commits all that `work` does, or takes it all back in storage and in memory. */
  run<T>(work: () => T | PromiseLike<T>, last?: (value: T) => void): Promise<T> {
    const opener = this.#host.commits.running.current;
    const done = this.runExclusively(() => this.attempt(work, opener, last));
    this.#nested?.push(done.catch(() => {}));
    return done;
  }

  /** `run`, for code that already keeps other events out. `last` follows its commit with no wait. */
  async attempt<T>(
    work: () => T | PromiseLike<T>,
    opener: Call | undefined,
    last?: (value: T) => void,
  ): Promise<T> {
    const { store, commits, loader } = this.#host;
    const { running, authors, listeners } = commits;
    this.#commitBefore(opener);
    const outer = this.#nested;
    const nested: Promise<unknown>[] = [];
    const outcome = outer ? undefined : Promise.withResolvers<boolean>();
    if (outcome) [this.outcome, authors.transactionOpener] = [outcome.promise, opener];
    this.#nested = nested;
    const open = store.undo.begin("library");
    const body = async (): Promise<T> => {
      let value: T;
      try {
        value = await running.withoutCommit(work);
      } finally {
        // One that is still queued would otherwise run, and commit, after this one has ended.
        for (const transaction of nested) await transaction;
      }
      if (open.failure) throw open.failure.error;
      commits.now("code", { inTransaction: true });
      last?.(value);
      return value;
    };
    try {
      const value = await (store.sqlite ? store.storage.transaction(body) : body());
      store.undo.commit(open);
      outcome?.resolve(true);
      return value;
    } catch (error) {
      const undone = store.undo.rollBack(open);
      loader.fields.rollBack();
      if (!store.sqlite) await undone;
      outcome?.resolve(false);
      throw error;
    } finally {
      this.#nested = outer;
      if (outcome) {
        this.outcome = authors.transactionOpener = undefined;
        listeners.announce();
        commits.soon();
      }
    }
  }

  /** `run`, for work that never waits. Nothing can come between, so nothing is kept out. */
  runSync<T>(work: () => T): T {
    const { store, commits, loader } = this.#host;
    this.#commitBefore(commits.running.current);
    const open = store.undo.begin("library");
    try {
      const value = store.storage.transactionSync(() => {
        const value = commits.running.withoutCommit(work);
        if (open.failure) throw open.failure.error;
        commits.now("code", { inTransaction: true });
        return value;
      });
      store.undo.commit(open);
      return value;
    } catch (error) {
      void store.undo.rollBack(open);
      loader.fields.rollBack();
      throw error;
    } finally {
      // The commit at the end of the call or burst tells the plug-ins.
      commits.markUsed();
    }
  }

  /** What came before, a neighbour's changes too, is not a transaction's to take back. */
  #commitBefore(opener: Call | undefined): void {
    const { commits } = this.#host;
    const requester =
      opener && commits.running.waiting.has(opener) && !opener.failure ? opener : "code";
    commits.now(requester, { inTransaction: true, leaveNothing: true });
    if (requester !== "code" && requester.failure) throw requester.failure.error;
  }

  /**
   * For a call that is about to end inside a transaction that it did not start in. It was woken
   * by that transaction, so its last changes share its fate, and it must wait to learn that.
   * An inner transaction, such as one message of many, can roll back while the outermost commits.
   */
  async shareOutcome(call: Call): Promise<void> {
    let isUndone = false;
    this.#host.store.undo.innermost("library")?.steps.push(() => (isUndone = true));
    if ((await this.outcome) && !isUndone) return;
    const message = "This call was woken inside a transaction that rolled back.";
    call.failure ??= { error: fault("ROLLED_BACK", message) };
  }
}
