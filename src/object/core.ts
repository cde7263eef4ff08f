import { Store } from "../storage/store.js";
import { Atomic } from "./calls/atomic.js";
import { Calls } from "./calls/calls.js";
import { guardContext } from "./calls/context-door.js";
import { handOut } from "./calls/hand-outs.js";
import { wrapOwnFunction } from "./calls/method-door.js";
import { Receipts } from "./calls/receipts.js";
import { reporterOf } from "./calls/reporter.js";
import { markFixedLengthStreams } from "./calls/streams.js";
import { Commits } from "./commit/commits.js";
import type { Call } from "./commit/running.js";
import { Transactions } from "./commit/transactions.js";
import { guardStorage } from "./commit/user-storage.js";
import { Inbox } from "./messages/inbox.js";
import { extendState } from "./older/hyper-state.js";
import { PersistHook } from "./older/persist-hook.js";
import type { Plugin } from "./plugin.js";
import { Handlers } from "./start/handlers.js";
import { type Hooks, type Instance, Lifecycle } from "./start/lifecycle.js";
import { Loader } from "./start/loading.js";
import { Members } from "./start/members.js";
import { Migrations } from "./start/migrations.js";
import { type Options, optionsOf, type Report } from "./start/options.js";

/** An own property rather than a WeakMap, so that it is found through a tracing Proxy too. */
export const CORE: unique symbol = Symbol("core");

/** The machinery of an object that extends HyperDurable. */
export function coreOf(object: object): Core {
  return (object as { [CORE]: Core })[CORE];
}

/**
 * Wires together the parts of one object. No part imports this file: each sees it as an interface,
 * mostly `Parts`. They are kept off the object, where each member would take a name from its class.
 */
export class Core {
  readonly object: Instance;
  readonly ctx: DurableObjectState;
  readonly plugins: Plugin[] = [];
  readonly store: Store;
  readonly report: Report;
  readonly handlers: Handlers;
  readonly members: Members;
  readonly migrations: Migrations;
  readonly loader: Loader;
  readonly commits: Commits;
  readonly transactions: Transactions;
  readonly calls: Calls;
  readonly lifecycle: Lifecycle;
  readonly persistHook: PersistHook | undefined;
  #options: Options | undefined;
  #receipts: Receipts | undefined;
  #inbox: Inbox | undefined;
  #atomic: Atomic | false | undefined;

  constructor(object: Hooks, ctx: DurableObjectState, env: unknown, overridesPersist: boolean) {
    this.object = object as Instance;
    this.ctx = ctx;
    this.store = new Store(ctx);
    this.report = reporterOf(object.constructor);
    this.handlers = new Handlers(object);
    this.members = new Members(object, ctx, env, (fn, name) =>
      this.handlers.isLibrarys(name) ? fn : wrapOwnFunction(fn as never, name, this.calls),
    );
    this.migrations = new Migrations(object.constructor, this.store, ctx.storage.sql);
    // While a part is constructed, it may use only those above it.
    this.commits = new Commits(this);
    this.transactions = new Transactions(this);
    const { entries, markUsed, beforeMessage: markAssigned } = this.commits;
    this.loader = new Loader(this, { store: this.store, entries, markUsed, markAssigned });
    this.lifecycle = new Lifecycle(this);
    this.persistHook = overridesPersist ? new PersistHook(this) : undefined;
    if (this.persistHook) this.plugins.push(this.persistHook);
    this.calls = new Calls(this);

    markFixedLengthStreams();
    guardContext(this);
    extendState(this);
    guardStorage(this);
  }

  get options(): Options {
    this.#options ??= optionsOf(this.object.constructor);
    return this.#options;
  }

  get atomic(): Atomic | undefined {
    if (this.loader.isLoaded) this.#atomic ??= Atomic.of(this) ?? false;
    return this.#atomic || undefined;
  }

  get receipts(): Receipts {
    if (!this.#receipts) {
      this.#receipts = new Receipts(this.store, this.options.receipts);
      this.plugins.push(this.#receipts);
    }
    return this.#receipts;
  }

  get inbox(): Inbox {
    this.#inbox ??= new Inbox(this);
    return this.#inbox;
  }

  runOwn<T>(work: () => T): Promise<Awaited<T>> {
    const plan = { origin: "object", admission: "none", work: async () => await work() } as const;
    return this.calls.run(plan) as Promise<Awaited<T>>;
  }

  handOut(result: unknown, call: Call): unknown {
    return handOut(result, this, call);
  }
}
