import { fault, type HyperError, messageOf } from "../../error.js";
import { THROWN_IN_BLOCK } from "../../protocol.js";
import { native } from "../../storage/native.js";
import { Write } from "../../storage/store.js";
import type { Core } from "../core.js";
import type { Failure } from "../entries.js";
import { Migrations } from "./migrations.js";

/**
 * Takes an object from its constructor to its first entry: loading, migrations, the constructor's
 * own `blockConcurrencyWhile` callbacks, `onCreate` and `onStart`. Nothing here throws inside
 * `blockConcurrencyWhile`, which would reset the object and strip the error on its way out.
 */
export class Lifecycle {
  /** While start-up or creation is under way, resolves when it is over. */
  busy: Promise<void> | undefined;
  /** Resolves when the fields are loaded, or could not be. */
  readonly opened: Promise<void>;
  /** False while a class with `onCreate` waits for it. */
  created = true;
  /** Start-up is calling user code, whose calls to methods are not calls from outside. */
  starting = true;
  /** Why this wake cannot work. Every entry throws it. */
  broken: Failure | undefined;
  /** Keys that the constructor added. They are no sign of data from an earlier deploy. */
  readonly seeded = new Set<string>();
  readonly #core: Core;
  readonly #migrations: Migrations;
  /** How many callbacks start-up still waits for, its own included. */
  #callbacks = 1;
  #wake: () => void = () => {};
  #started = false;
  /** A failure of `onStart` that no call has reported yet. The call after that one tries again. */
  #startFailure: Failure | undefined;
  #sqlIsDue = false;
  #awaitsFirstEntry = true;

  constructor(core: Core) {
    this.#core = core;
    this.#migrations = new Migrations(core.object.constructor, core.store, core.ctx.storage.sql);
    this.busy = new Promise((resolve) => {
      this.#wake = resolve;
    });
    const opened = Promise.withResolvers<void>();
    this.opened = opened.promise;
    // This callback runs after the subclass's constructor, and before that constructor's callbacks.
    native(core.ctx).blockConcurrencyWhile(async () => {
      await this.#orBreak(() => this.#open());
      opened.resolve();
      await this.#orBreak(() => core.attend(() => core.object.load()));
      await this.#callbackEnded();
    });
  }

  async #orBreak(work: () => Promise<unknown>): Promise<void> {
    try {
      if (!this.broken) await work();
    } catch (error) {
      this.broken = { error };
    }
  }

  async #open(): Promise<void> {
    const core = this.#core;
    const { store } = core;
    const preload = (): Promise<void> => store.preload(core.declaredNames());
    await preload();
    if (store.open()) await preload();
    this.#migrations.check();
    this.created = !core.object.onCreate || store.names !== undefined;
    // A class that cannot work must not migrate first.
    core.findDefaults();
    if (this.created) {
      const old = core.storedFields();
      if (!old.fields.anyStored(this.seeded)) this.#migrations.markNew();
      if (this.#migrations.run(old)) await preload();
    }
    core.openFields();
  }

  /** `ctx.blockConcurrencyWhile` as user code sees it: its callback is an entry. */
  async block<T>(callback: () => Promise<T>): Promise<T> {
    const core = this.#core;
    const waitedFor = this.#callbacks > 0;
    if (waitedFor) this.#callbacks++;
    let failure: Failure | undefined;
    const result = await native(core.ctx).blockConcurrencyWhile(async () => {
      let value: T | undefined;
      if (!this.broken) {
        const call = core.entries.begin();
        // The callback's own error resets the object, as on a plain Durable Object.
        try {
          value = await core.entries.cover(callback);
        } catch (cause) {
          throw new Error(messageOf(cause) + THROWN_IN_BLOCK, { cause });
        }
        try {
          core.entries.end(call);
        } catch (error) {
          if (waitedFor) this.broken = { error };
          else failure = { error };
        }
      }
      if (waitedFor) await this.#callbackEnded();
      return value as T;
    });
    if (failure) throw failure.error;
    return result;
  }

  async #callbackEnded(): Promise<void> {
    if (--this.#callbacks > 0) return;
    if (this.created && !this.broken) await this.#start();
    this.starting = false;
    this.busy = undefined;
    this.#wake();
  }

  async #start(): Promise<void> {
    const core = this.#core;
    try {
      await core.attend(() => {
        for (const plugin of core.plugins) plugin.start?.();
        return core.object.onStart?.();
      });
      this.#started = true;
    } catch (error) {
      this.#startFailure = { error };
    }
  }

  /** Runs a later part of start-up with all other events kept out. */
  async #alone(work: () => Promise<void>): Promise<void> {
    const done = this.#core.transactions.alone(async () => {
      this.starting = true;
      try {
        await work();
      } finally {
        this.starting = false;
      }
    });
    this.busy = done
      .catch(() => {})
      .then(() => {
        this.busy = undefined;
      });
    await this.busy;
    await done;
  }

  /** Throws if the object cannot take a call. Returns a promise if the call must wait and ask again. */
  admit(): Promise<void> | undefined {
    if (this.broken) throw this.broken.error;
    if (!this.created) throw this.notCreated();
    const failure = this.#startFailure;
    this.#startFailure = undefined;
    if (failure) throw failure.error;
    if (!this.#started) return this.busy ?? this.#alone(() => this.#start());
    this.#runDueSql();
    // Waking alone stores nothing. From the first call on, the defaults are stored.
    if (this.#awaitsFirstEntry) this.#core.fields.blank = this.#awaitsFirstEntry = false;
    return undefined;
  }

  #runDueSql(): void {
    if (!this.#sqlIsDue) return;
    try {
      this.#migrations.run();
      this.#sqlIsDue = false;
    } catch (error) {
      this.broken = { error };
      throw error;
    }
  }

  notCreated(): HyperError {
    return fault(
      "NOT_CREATED",
      `This ${this.#core.members.className} has not been created. Call stub.$init(input) first.`,
    );
  }

  /** Runs the migrations and `onCreate` as one transaction, and then `onStart`. */
  create(input: unknown): Promise<void> {
    const core = this.#core;
    const { store, fields } = core;
    return this.#alone(async () => {
      await core.transactions.run(async () => {
        store.assign<Lifecycle>(this, { created: true });
        store.assign(fields, { blank: false });
        this.#migrations.markNew();
        this.#migrations.run();
        await core.object.onCreate?.(input);
        core.commits.flush(this.#listing());
      });
      await this.#start();
    });
  }

  /** The list of fields is the proof of creation, even when it is empty. */
  #listing(): Write {
    const { store } = this.#core;
    const write = new Write();
    store.list(write, new Set(store.names));
    return write;
  }

  /** Storage was emptied. Returns whether the object now waits to be created again. */
  cleared(): boolean {
    this.#awaitsFirstEntry = false;
    this.#migrations.markNew();
    if (!this.#core.object.onCreate) {
      this.#sqlIsDue = true;
      return false;
    }
    this.created = this.#started = false;
    return true;
  }
}
