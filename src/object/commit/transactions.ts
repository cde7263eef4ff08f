import { fault } from "../../error.js";
import type { Fields } from "../../state/fields/fields.js";
import { native } from "../../storage/native.js";
import type { Store } from "../../storage/store.js";
import type { Commits } from "./commits.js";
import type { Call, Failure, Running } from "./running.js";

export interface TransactionHost {
  readonly ctx: DurableObjectState;
  readonly store: Store;
  readonly running: Running;
  readonly commits: Commits;
  fields(): Fields;
}

/** One of the library's transactions, while it is open. */
interface Open {
  /** The transactions asked for inside it, which it waits for. */
  readonly inner: Promise<unknown>[];
  /** A commit inside it failed, so it must not succeed even if that error was caught. */
  failure?: Failure;
}

/** The library's transactions on one object. */
export class Transactions {
  readonly #host: TransactionHost;
  #innermost: Open | undefined;
  #outcome: Promise<boolean> | undefined;

  constructor(host: TransactionHost) {
    this.#host = host;
  }

  /** While one is open: resolves to whether the outermost one committed. */
  get outcome(): Promise<boolean> | undefined {
    return this.#outcome;
  }

  fail(error: unknown): void {
    if (this.#innermost) this.#innermost.failure ??= { error };
  }

  refuseInside(what: string): void {
    this.#host.store.watcher?.refuseWrite();
    if (!this.#host.store.inAnyTransaction) return;
    throw fault("IN_TRANSACTION", `${what} cannot be undone, so it cannot run in a transaction.`);
  }

  /**
   * A call that is about to end inside a transaction that it did not start in was woken by it, and
   * its last changes share that transaction's fate. Waits for it, and fails the call if it rolled back.
   */
  outlast(call: Call): Promise<void> | undefined {
    if (this.#outcome === call.within) return undefined;
    return this.#outcome?.then((committed) => {
      if (committed) return;
      const message = "This call was woken inside a transaction that rolled back.";
      call.lost ??= { error: fault("ROLLED_BACK", message) };
    });
  }

  /** Runs `work` with other events kept out. A throw there would reset the object, so it is carried out. */
  async alone<T>(work: () => Promise<T>): Promise<T> {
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
  run<T>(work: () => T | PromiseLike<T>): Promise<T> {
    const opener = this.#host.running.current;
    const done = this.alone(() => this.#attempt(work, opener));
    this.#innermost?.inner.push(done.catch(() => {}));
    return done;
  }

  async #attempt<T>(work: () => T | PromiseLike<T>, opener: Call | undefined): Promise<T> {
    const { store, running, commits } = this.#host;
    // What came before, a neighbour's changes too, is not this transaction's to take back.
    commits.flushBeforeTransaction(opener);
    const outer = this.#innermost;
    const outcome = outer ? undefined : Promise.withResolvers<boolean>();
    if (outcome) this.#outcome = outcome.promise;
    const open: Open = { inner: [] };
    this.#innermost = open;
    const end = store.beginTransaction();

    let value: T | undefined;
    const body = async (): Promise<void> => {
      try {
        value = await running.cover(work);
      } finally {
        // One that is still queued would otherwise run, and commit, after this one has ended.
        for (const transaction of open.inner) await transaction;
      }
      if (open.failure) throw open.failure.error;
      commits.flush();
    };
    let committed = false;
    try {
      await (store.sqlite ? store.storage.transaction(body) : body());
      committed = true;
      end(false);
      return value as T;
    } catch (error) {
      const undone = end(true);
      this.#host.fields().rollBack();
      if (!store.sqlite) await undone;
      throw error;
    } finally {
      this.#innermost = outer;
      if (outcome) {
        this.#outcome = undefined;
        outcome.resolve(committed);
        commits.announce(false);
      }
    }
  }
}
