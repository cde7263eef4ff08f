import { fault, messageOf } from "../../error.js";
import type { DoorHost } from "../calls/calls.js";
import type { Outcome } from "../calls/plan.js";
import type { Call } from "../commit/running.js";

/** How an item ended. An error means that all of it was undone, unless that is in doubt. */
export type Ending = Outcome & {
  readonly isInDoubt?: true;
  /** It is stored in case of a crash, and is nothing to report: the real ending follows. */
  readonly isProvisional?: true;
};

/** Things that must each take effect once and in order, such as messages or their replies. */
export interface Series<Item> {
  readonly length: number;
  /** The first item that has no outcome yet, unless it is time to stop. */
  next(): Item | undefined;
  /** The input of `onCreate`, if the item may create the object. */
  init?(item: Item): [input: unknown] | undefined;
  /** The user's code. */
  run(item: Item): unknown;
  /** Notes an outcome in memory, in the place of any that the item had. */
  record(item: Item, ending: Ending): void;
  /** Stores which items have an outcome. It may be asked again, after a rollback or `destroy`. */
  save(): void;
}

/** No more items join a transaction after this long, so that other calls get their turn. */
const GROUP_MS = 250;

/** Thrown to end the transactions around an item whose code has called `destroy` or `reset`. */
class Clearing<Item = unknown> {
  readonly done: PromiseWithResolvers<void> = Promise.withResolvers();
  item: Item | undefined;
  result: unknown;
  readonly clear: () => Promise<void>;

  constructor(clear: () => Promise<void>) {
    this.clear = clear;
  }
}

/**
 * Runs each item of a series as a transaction, and stores the series' progress with it. On SQLite
 * those transactions share an outer one, so that many items cost one write of the progress and one
 * wait for the disk.
 */
export class Applier {
  readonly #parts: DoorHost;

  constructor(parts: DoorHost) {
    this.#parts = parts;
  }

  /** If this throws, the object could not go on. Trust only the progress that storage has. */
  async apply<Item>(series: Series<Item>): Promise<void> {
    const { calls, transactions, lifecycle, store } = this.#parts;
    for (let item = series.next(); item !== undefined; item = series.next()) {
      while (transactions.outcome) await transactions.outcome;
      let [hasInput, isAdmitted] = [false, false];
      const work = (call: Call): Promise<void> => {
        isAdmitted = true;
        return this.#applySome(series, call);
      };
      try {
        const init = series.init?.(item);
        hasInput = true;
        await calls.run({ origin: "outside", admission: "in order", init, renews: true, work });
      } catch (error) {
        // An object that cannot start is down. One that cannot be created from this item refuses it.
        const isRefusal = !isAdmitted && !lifecycle.broken && !(hasInput && lifecycle.isCreated);
        if (!isRefusal || (await store.isLost(error))) throw error;
        series.record(item, { error });
        calls.run({ origin: "outside", admission: "none", work: () => series.save() });
      }
    }
  }

  async #applySome<Item>(series: Series<Item>, call: Call): Promise<void> {
    const { transactions, commits, store } = this.#parts;
    const clearing = await transactions.runExclusively(async () => {
      try {
        if (store.sqlite && series.length > 1) await this.#applyGroup(series, call);
        else await this.#applyNext(series, call, () => series.save());
        return undefined;
      } catch (thrown) {
        if (!(thrown instanceof Clearing)) throw thrown;
        // What the rollback took would have been deleted anyway. The item counts as applied in the
        // same write that empties storage.
        const ifLost = cannotBeUndone("the object was lost before its end");
        series.record(thrown.item, { ...ifLost, isProvisional: true });
        const cleared = thrown.clear();
        series.save();
        commits.now("nobody");
        await cleared.then(thrown.done.resolve, thrown.done.reject);
        return thrown as Clearing<Item>;
      }
    });
    if (!clearing) return;
    const outcome = await Promise.resolve(clearing.result).then(
      (value) => ({ value }),
      (cause) => cannotBeUndone(`then it threw: ${messageOf(cause)}`),
    );
    series.record(clearing.item as Item, outcome);
    series.save();
  }

  #applyGroup<Item>(series: Series<Item>, call: Call): Promise<void> {
    const { transactions, commits } = this.#parts;
    const { waiting } = commits.running;
    const [deadline, before] = [Date.now() + GROUP_MS, new Set(waiting)];
    return transactions.attempt(async () => {
      // Work that an item has left running must not be undone with a later item.
      do await this.#applyNext(series, call);
      while (series.next() !== undefined && Date.now() < deadline && waiting.isSubsetOf(before));
      series.save();
    }, call);
  }

  async #applyNext<Item>(series: Series<Item>, call: Call, save?: () => void): Promise<void> {
    const { transactions, commits, store } = this.#parts;
    const item = series.next();
    if (item === undefined) return;
    let hasBegun = false;
    const run = (): Promise<unknown> => {
      hasBegun = true;
      return this.#run(series, item);
    };
    try {
      await transactions.attempt(run, call, (value) => {
        series.record(item, { value });
        save?.();
        if (save) commits.now("code", { inTransaction: true });
      });
    } catch (error) {
      if (!hasBegun || error instanceof Clearing || (await store.isLost(error))) throw error;
      series.record(item, { error });
      save?.();
    }
  }

  /** Runs an item's code. Storage cannot be emptied inside a transaction, so that throws a `Clearing`. */
  async #run<Item>(series: Series<Item>, item: Item): Promise<unknown> {
    const { commits, lifecycle, store } = this.#parts;
    const transaction = store.undo.top;
    const asked = Promise.withResolvers<void>();
    let clearing: Clearing<Item> | undefined;
    let writesBefore = 0;
    const writes = (): number => {
      commits.now("code", { inTransaction: store.sqlite });
      return store.writes + commits.listeners.userWrites;
    };
    lifecycle.clearOutside = (clear) => {
      if (store.undo.top !== transaction || clearing) return undefined;
      writesBefore = writes();
      clearing = new Clearing(clear);
      asked.resolve();
      return clearing.done.promise;
    };
    let result: Promise<unknown>;
    try {
      result = (async () => await series.run(item))();
      const value = await Promise.race([result, asked.promise]);
      if (!clearing) return value;
    } finally {
      lifecycle.clearOutside = undefined;
    }
    if (writes() === writesBefore) throw Object.assign(clearing, { item, result });
    throw fault("IN_TRANSACTION", "A message must await destroy() or reset() before it goes on.");
  }
}

function cannotBeUndone(what: string): Ending {
  const message = `The method deleted its object's data, which cannot be undone, and ${what}`;
  return { error: fault("OUTCOME_UNKNOWN", message), isInDoubt: true };
}
