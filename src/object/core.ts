import type { Fields } from "../state/fields/fields.js";
import { Store } from "../storage/store.js";
import { Calls } from "./calls/calls.js";
import { guardContext } from "./calls/context-door.js";
import { handOut } from "./calls/hand-outs.js";
import { isOwnDoor, wrapOwnFunction } from "./calls/method-door.js";
import { Operations } from "./calls/operations.js";
import { Receipts } from "./calls/receipts.js";
import { Reporter } from "./calls/reporter.js";
import { markFixedLengthStreams } from "./calls/streams.js";
import { Activity } from "./commit/activity.js";
import { Commits } from "./commit/commits.js";
import { Transactions } from "./commit/transactions.js";
import { guardStorage } from "./commit/user-storage.js";
import { extendState } from "./older/hyper-state.js";
import { PersistHook } from "./older/persist-hook.js";
import type { Plugin } from "./plugin.js";
import { Handlers } from "./start/handlers.js";
import { type Hooks, Lifecycle } from "./start/lifecycle.js";
import { Loader } from "./start/loading.js";
import { Members } from "./start/members.js";
import { Migrations } from "./start/migrations.js";
import { type Options, optionsOf } from "./start/options.js";

/** An own property rather than a WeakMap, so that it is found through a tracing Proxy too. */
export const CORE: unique symbol = Symbol("core");

/** The machinery of an object that extends HyperDurable. */
export function coreOf(object: object): Core {
  return (object as { [CORE]: Core })[CORE];
}

/**
 * Wires together the parts of one object. No part imports this file: each names what it needs. They
 * are kept off the object, where each member would take a name from its class.
 */
export class Core {
  readonly object: Hooks;
  readonly ctx: DurableObjectState;
  readonly plugins: Plugin[] = [];
  readonly store: Store;
  readonly activity: Activity;
  readonly reporter: Reporter;
  readonly handlers: Handlers;
  readonly members: Members;
  readonly loader: Loader;
  readonly commits: Commits;
  readonly transactions: Transactions;
  readonly operations: Operations;
  readonly calls: Calls;
  readonly lifecycle: Lifecycle;
  readonly persistHook: PersistHook | undefined;
  #options: Options | undefined;
  #receipts: Receipts | undefined;

  constructor(object: Hooks, ctx: DurableObjectState, env: unknown, overridesPersist: boolean) {
    const { plugins } = this;
    const { storage } = ctx;
    const store = new Store(ctx);
    const fields = (): Fields => loader.fields;
    const runHook = (work: () => unknown): Promise<unknown> =>
      calls.run({ origin: "object", admission: "none", work: async () => await work() });

    const activity: Activity = new Activity({
      store,
      fields: () => loader.fieldsInUse,
      commit: () => this.#commitBurst(),
      userWrote: () => commits.hasUserWrites,
    });
    const { running, bursts, entries, markUsed, markAssigned } = activity;

    const reporter = new Reporter(object.constructor);
    const { report } = reporter;
    const handlers = new Handlers(object, isOwnDoor);
    const members = new Members(object, ctx, env, (fn, name) =>
      handlers.isLibrarys(name) ? fn : wrapOwnFunction(fn as never, name, calls),
    );
    const migrations = new Migrations(object.constructor, store, storage.sql);
    const state = { store, entries, markUsed, markAssigned };
    const options = (): Options => this.options;
    const loader: Loader = new Loader({ object, state, members, migrations, plugins, options });

    const commits: Commits = new Commits({
      store,
      running,
      bursts,
      plugins,
      fields: () => (lifecycle.broken ? undefined : loader.fieldsInUse),
      check: (changed) => this.#check(changed),
      failTransaction: (error) => transactions.fail(error),
      report(error) {
        console.error(error);
        report(error, "", "commit");
      },
    });
    const transactions = new Transactions({ ctx, store, running, commits, fields });

    const persistHook = overridesPersist
      ? new PersistHook({
          fields: () =>
            loader.isLoaded && lifecycle.isCreated && !store.transaction ? fields() : undefined,
          persist: () =>
            runHook(() => object.persist()).catch((error) => {
              console.error(error);
              report(error, "persist", "commit");
            }),
        })
      : undefined;
    if (persistHook) plugins.push(persistHook);

    const isStored = (value: object): boolean => loader.fieldsInUse?.isStoredValue(value) === true;
    const calls: Calls = new Calls({
      activity,
      commits,
      transactions,
      report,
      lifecycle: () => lifecycle,
      receipts: () => this.#openReceipts(),
      handOut: (result, call) => handOut(result, calls, call, isStored),
      aroundCommit: (call, commit) =>
        persistHook ? persistHook.around(call.origin === "outside", commit) : void commit(),
    });

    const { className } = members;
    const parts = { object, ctx, store, loader, migrations, commits, transactions, plugins };
    const lifecycle: Lifecycle = new Lifecycle({ ...parts, className, runHook, report });

    markFixedLengthStreams();
    guardContext(ctx, calls, lifecycle);
    extendState(ctx, fields, lifecycle.loaded);
    guardStorage(storage, {
      ...parts,
      bursts,
      fields,
      loading: () => (loader.isLoaded ? undefined : lifecycle.loaded),
      beforeUserData() {
        if (!loader.isLoaded) store.noteIfEmpty();
        if (lifecycle.isCreated) migrations.storeMark();
      },
      deleteAll: () => lifecycle.clear("deleteAll()", true),
    });

    this.object = object;
    this.ctx = ctx;
    this.store = store;
    this.activity = activity;
    this.reporter = reporter;
    this.handlers = handlers;
    this.members = members;
    this.loader = loader;
    this.commits = commits;
    this.transactions = transactions;
    this.operations = new Operations({ object: object as never, members, storage, fields });
    this.calls = calls;
    this.lifecycle = lifecycle;
    this.persistHook = persistHook;
  }

  get options(): Options {
    this.#options ??= optionsOf(this.object.constructor);
    return this.#options;
  }

  #openReceipts(): Receipts {
    if (!this.#receipts) {
      this.#receipts = new Receipts(this.store, this.options.receipts);
      this.plugins.push(this.#receipts);
    }
    return this.#receipts;
  }

  #commitBurst(): void {
    const commit = (): void => void this.commits.commitAtWait();
    // While a call waits, the hook is left to its end.
    const isIdle = this.activity.running.waiting.size === 0 && !this.store.inAnyTransaction;
    if (this.persistHook && isIdle) this.persistHook.around(false, commit);
    else commit();
  }

  /** Nothing is stored before creation. What start-up sets waits for it; a later change is refused. */
  #check(fields: Fields): boolean {
    const { loader, members, lifecycle } = this;
    if (loader.isLoaded) members.checkFixed();
    if (lifecycle.isCreated) return true;
    for (const field of fields.changed()) {
      if (!lifecycle.isStarting) throw lifecycle.notCreated();
      field.keepUnstored();
    }
    return false;
  }
}
