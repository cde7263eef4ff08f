import { fault, HyperError, notCreated, toHyperError } from "../../error.js";
import { type Fields, isOutbox } from "../../state/fields/fields.js";
import { native } from "../../storage/native.js";
import { Write } from "../../storage/store.js";
import { whenDone } from "../calls/plan.js";
import type { Failure } from "../commit/running.js";
import type { TransactionHost, Transactions } from "../commit/transactions.js";
import type { LoaderHost } from "./loading.js";
import type { Report } from "./options.js";
import { warnOfUnusedSchemas } from "./unused-schemas.js";

/** The hooks that the library calls on the user's object. */
export interface Hooks {
  load(): unknown;
  persist(): unknown;
  onStart?(): unknown;
  onCreate?(input: unknown): unknown;
}

export type Instance = Hooks & Record<string, unknown>;

export interface LifecycleHost extends LoaderHost, TransactionHost {
  readonly object: Instance;
  readonly transactions: Transactions;
  readonly report: Report;
  readonly inbox: { carryOver(): () => void };
  /** Runs work that the object itself has begun, such as a hook, as a call of its own. */
  runOwn<T>(work: () => T): Promise<Awaited<T>>;
}

type Phase =
  /** User code that runs now is part of start-up, and its calls to methods need no admission. */
  | { readonly is: "starting" | "creating" }
  /** `onStart` has not ended well. One call gets its error, and the one after that tries again. */
  | { readonly is: "stopped"; readonly unreported?: Failure }
  | { readonly is: "ready" }
  /** This wake cannot work, and every call fails. */
  | { readonly is: "broken"; readonly error: unknown };

/**
 * Takes an object from its constructor to its first call: loading, migrations, the constructor's
 * own `blockConcurrencyWhile` callbacks, `onCreate` and `onStart`. Nothing here throws inside
 * `blockConcurrencyWhile`, which would reset the object and strip the error on its way out.
 */
export class Lifecycle {
  /** Resolves when the fields are loaded, or could not be. */
  readonly loaded: Promise<void>;
  /** While a message runs: leaves its transaction and then runs `clear`, if that can be done. */
  clearOutside: ((clear: () => Promise<void>) => Promise<void> | undefined) | undefined;
  readonly #host: LifecycleHost;
  #phase: Phase = { is: "starting" };
  #busy: PromiseWithResolvers<void> | undefined = Promise.withResolvers();
  /** How many callbacks start-up still waits for, its own included. */
  #callbacks = 1;
  /** `destroy` has left the object with no fields. */
  #isDestroyed = false;
  /** A call creates the object once, or an `onStart` that destroys it would have it go on for ever. */
  readonly #usedInits = new WeakSet<object>();

  constructor(host: LifecycleHost) {
    this.#host = host;
    const loaded = Promise.withResolvers<void>();
    this.loaded = loaded.promise;
    host.migrations.markIfNew();
    // This callback runs after the subclass's constructor, and before that constructor's callbacks.
    native(host.ctx).blockConcurrencyWhile(async () => {
      await host.loader.load().catch((error) => this.break(asStorageFailure("load", error)));
      loaded.resolve();
      if (!this.broken) await host.runOwn(() => host.object.load()).catch(this.break);
      await this.#callbackEnded();
    });
  }

  /** While start-up or creation is under way, resolves when it is over. */
  get busy(): Promise<void> | undefined {
    return this.#busy?.promise;
  }

  get isStarting(): boolean {
    return this.#phase.is === "starting" || this.#phase.is === "creating";
  }

  get broken(): Failure | undefined {
    return this.#phase.is === "broken" ? this.#phase : undefined;
  }

  /** False while a class with `onCreate` waits for it. The list of fields is the proof of creation. */
  get isCreated(): boolean {
    const { object, store, loader } = this.#host;
    if (store.names !== undefined || this.#phase.is === "creating") return true;
    return !object.onCreate || !loader.isLoaded;
  }

  readonly break = (error: unknown): void => {
    this.#phase = { is: "broken", error };
    this.#host.report(error, "load", "start");
  };

  /** If start-up is still waiting for callbacks, it waits for one more. Call the result at its end. */
  addCallback(): (() => Promise<void>) | undefined {
    if (this.#callbacks === 0) return undefined;
    this.#callbacks++;
    return () => this.#callbackEnded();
  }

  async #callbackEnded(): Promise<void> {
    if (--this.#callbacks > 0) return;
    if (!this.broken) {
      if (this.isCreated) await this.#start();
      else this.#phase = { is: "stopped" };
    }
    this.#endBusy();
  }

  #endBusy(): void {
    this.#busy?.resolve();
    this.#busy = undefined;
  }

  async #start(): Promise<void> {
    const { object, plugins, members } = this.#host;
    this.#phase = { is: "starting" };
    let next: Phase = { is: "ready" };
    try {
      await this.#host.runOwn(() => {
        for (const plugin of plugins) plugin.start?.();
        return whenDone(object.onStart?.(), () =>
          warnOfUnusedSchemas(object, members.className, this.#host.options.schemas),
        );
      });
    } catch (error) {
      this.#host.report(error, "onStart", "start");
      next = { is: "stopped", unreported: { error } };
    }
    if (!this.broken) this.#phase = next;
    // A room waits for a commit after start-up to send its state.
    if (plugins.some((plugin) => plugin.settled)) this.#host.commits.now("nobody");
  }

  /** Runs a later part of start-up with all other events kept out. */
  async #runExclusively(work: () => Promise<void>): Promise<void> {
    this.#busy = Promise.withResolvers();
    try {
      await this.#host.transactions.runExclusively(work);
    } finally {
      this.#endBusy();
    }
  }

  /**
   * Throws if the object cannot take a call, and creates it first if there is `init` for that.
   * Returns a promise if the call must wait and ask again.
   */
  admit(init?: [input: unknown], renews?: boolean): Promise<void> | undefined {
    if (this.#busy) return this.#busy.promise;
    if (renews && this.#isDestroyed) this.#renew();
    const phase = this.#phase;
    if (phase.is === "broken") throw phase.error;
    if (!this.isCreated) {
      if (!init || this.#usedInits.has(init)) throw this.notCreated();
      this.#usedInits.add(init);
      return this.#runExclusively(() => this.#create(init[0]));
    }
    if (phase.is === "stopped") {
      if (!phase.unreported) return this.#runExclusively(() => this.#start());
      this.#phase = { is: "stopped" };
      throw phase.unreported.error;
    }
    try {
      this.#host.migrations.runIfDue();
    } catch (error) {
      this.break(error);
      throw error;
    }
    // Waking alone stores nothing. From the first call on, the defaults are stored.
    this.#host.loader.fields.storeDefaults();
    return undefined;
  }

  #renew(): void {
    this.#isDestroyed = false;
    this.#host.loader.fields.restoreDefaults();
    if (this.#phase.is === "ready") this.#phase = { is: "stopped" };
  }

  /** Nothing is stored before creation. What start-up sets waits for it; a later change is refused. */
  mayStore(fields: Fields): boolean {
    const { loader, members } = this.#host;
    if (loader.isLoaded) members.checkFixed();
    if (this.isCreated) return true;
    let hasMessages = false;
    for (const field of fields.changed()) {
      if (isOutbox(field)) hasMessages = true;
      else if (this.isStarting) field.keepUnstored();
      else throw this.notCreated();
    }
    return hasMessages;
  }

  notCreated(): HyperError {
    return notCreated(this.#host.members.className, this.#host.ctx.id);
  }

  /** Runs the migrations and `onCreate` as one transaction, and then `onStart`. */
  async #create(input: unknown): Promise<void> {
    const { object, store, loader, migrations, commits, transactions } = this.#host;
    this.#phase = { is: "starting" };
    try {
      await transactions.run(async () => {
        this.#phase = { is: "creating" };
        loader.fields.storeDefaults(true);
        migrations.markNew();
        migrations.run();
        await object.onCreate?.(input);
        commits.now("code", { inTransaction: true });
        // An object with no fields needs its proof of creation too.
        const listing = new Write();
        if (!store.names) store.list(listing, new Set());
        store.write(listing);
      });
    } catch (error) {
      this.#phase = { is: "stopped" };
      this.#host.report(error, "onCreate", "start");
      throw error;
    }
    await this.#start();
  }

  /** Deletes all storage and the alarm, and leaves the defaults or no fields in memory. */
  async clear(what: string, withDefaults: boolean): Promise<void> {
    const { store, plugins, inbox } = this.#host;
    store.watcher?.refuseWrite();
    if (this.broken) throw this.broken.error;
    const putBack: (() => void)[] = [];
    const clear = (): Promise<void> => this.#clear(withDefaults, putBack);
    const outside = store.undo.isOpen ? this.clearOutside?.(clear) : undefined;
    if (store.undo.isOpen && !outside) {
      throw fault("IN_TRANSACTION", `${what} cannot be undone, so it cannot run in a transaction.`);
    }
    if (plugins.some((plugin) => plugin.settled)) this.#host.commits.now("nobody");
    putBack.push(
      inbox.carryOver(),
      ...plugins.flatMap((one) => one.clearing?.(withDefaults) ?? []),
    );
    await (outside ?? clear());
  }

  /** `putBack` stores again what outlives the data. On SQLite that is one write with the deletion. */
  async #clear(withDefaults: boolean, putBack: (() => void)[]): Promise<void> {
    const { object, store, loader, migrations, commits, transactions } = this.#host;
    const names = [...loader.fields.visible().map((field) => field.name), ...loader.defaultNames];
    const { meta } = store;
    const deleted = store.deleteAll();
    migrations.cleared(!object.onCreate);
    loader.fields.clear(withDefaults || object.onCreate !== undefined);
    commits.authors.sets = [];
    this.#isDestroyed = !withDefaults && !object.onCreate;
    commits.running.withoutCommit(() => {
      for (const one of putBack) one();
    });
    commits.listeners.cleared(names);
    if (putBack.length > 1) commits.now("nobody");
    try {
      await deleted;
    } catch (error) {
      // Any part of the data may be left, so memory starts again from what storage has.
      await transactions
        .runExclusively(async () => {
          await loader.reload();
          store.restoreMeta(meta);
          commits.listeners.cleared(names);
        })
        .catch((failure) => this.break(asStorageFailure("load", failure)));
      throw asStorageFailure("delete", error);
    }
  }
}

function asStorageFailure(verb: string, cause: unknown): HyperError {
  if (cause instanceof HyperError) return cause;
  const error = toHyperError(cause, "PLATFORM");
  error.message = `Cannot ${verb} the object's data: ${error.message}`;
  return error;
}
