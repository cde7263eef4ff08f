import { fault } from "../error.js";
import { LIMITS } from "../limits.js";
import type { Defaults } from "../state/defaults.js";
import { Fields, type Rules } from "../state/fields.js";
import { Store, type Write } from "../storage/store.js";
import { Entries } from "./entries.js";
import { Lifecycle } from "./lifecycle.js";
import { Line } from "./line.js";
import { Members } from "./members.js";
import type { StoredFields } from "./migrations.js";
import { isReserved } from "./names.js";
import { type Options, optionsOf } from "./options.js";
import type { Plugin } from "./plugin.js";
import { errorResponse } from "./router.js";
import { Transactions } from "./transactions.js";
import { wrap } from "./wrap.js";

/** The hooks that the core calls on the user's object. */
export interface Hooks {
  load(): unknown;
  persist(): unknown;
  onStart?(): unknown;
  onCreate?(input: unknown): unknown;
}

/** The machinery of one object. It is kept off the object, where each member would take a name. */
export class Core {
  readonly object: Hooks;
  readonly ctx: DurableObjectState;
  readonly store: Store;
  readonly members: Members;
  readonly entries: Entries;
  readonly transactions: Transactions = new Transactions(this);
  readonly lifecycle: Lifecycle;
  readonly line: Line = new Line();
  readonly plugins: Plugin[] = [];
  /** An override of `persist` that has not finished. */
  persisting: Promise<void> | undefined;
  readonly #overridesPersist: boolean;
  /** Fields written since plug-ins last heard of a commit. */
  readonly #unannounced = new Set<string>();
  #options: Options | undefined;
  #defaults: Defaults | undefined;
  #fields: Fields | undefined;
  #early: Fields | undefined;
  #userWrote = false;

  constructor(object: Hooks, ctx: DurableObjectState, env: unknown, overridesPersist: boolean) {
    this.object = object;
    this.ctx = ctx;
    this.#overridesPersist = overridesPersist;
    this.store = new Store(ctx);
    this.members = new Members(object, ctx, env);
    this.entries = new Entries({
      commit: () => this.#commitEntry(),
      sync: () => this.sync(),
      release: (time) => this.transactions.anyOpen || this.#fields?.release(time),
    });
    this.lifecycle = new Lifecycle(this);
  }

  get options(): Options {
    this.#options ??= optionsOf(this.object.constructor);
    return this.#options;
  }

  /** Whether the fields have been found and can be used. */
  get isOpen(): boolean {
    return this.#fields !== undefined;
  }

  /** The object's fields. Until they are found, as in a constructor, those that storage has. */
  get fields(): Fields {
    if (this.#fields) return this.#fields;
    if (!this.#early) {
      if (this.store.sqlite) this.store.open();
      this.#early = this.storedFields().fields;
    }
    return this.#early;
  }

  use(plugin: Plugin): void {
    if (this.#defaults) {
      throw fault("BAD_CONFIG", "Create this in a class field or the constructor, and no later.");
    }
    this.plugins.push(plugin);
    this.members.add(plugin);
  }

  declaredNames(): string[] {
    const managed = this.plugins.flatMap((plugin) => Object.keys(plugin.fields ?? {}));
    return [...Object.keys(this.object), ...managed].filter((n) => n.length <= LIMITS.keyLength);
  }

  findDefaults(): void {
    this.members.transient = this.options.transient;
    const defaults = this.members.findDefaults(wrap);
    for (const plugin of this.plugins) {
      for (const [name, value] of Object.entries(plugin.fields ?? {})) {
        defaults.add(name, name, value);
      }
    }
    this.#defaults = defaults;
  }

  #rules(): Rules {
    const { className, isUnstored, isField, isTaken } = this.members;
    const { pageBytes } = this.options;
    const { store, entries } = this;
    return { store, touch: entries.touch, pageBytes, className, isUnstored, isField, isTaken };
  }

  /** The stored fields on a holder of their own, with no class and no defaults. */
  storedFields(): { fields: Fields; holder: StoredFields } {
    const holder: StoredFields = {};
    const rules = { ...this.#rules(), isField: () => true, isTaken: (n: string) => n in holder };
    const adopt = this.#defaults?.names.filter((name) => !isReserved(name));
    return { fields: new Fields(holder, rules, undefined, adopt), holder };
  }

  openFields(): void {
    this.#fields = new Fields(this.object, this.#rules(), this.#defaults);
    this.#early = undefined;
  }

  /** Runs a method or an accessor of the object as an entry. */
  enter(work: () => unknown, key: PropertyKey): unknown {
    const { lifecycle, entries } = this;
    if (!lifecycle.starting && !entries.inside) {
      try {
        const waiting = lifecycle.admit();
        if (waiting) return waiting.then(() => this.#enterAlone(work, key));
      } catch (error) {
        if (key === "fetch") return Promise.resolve(errorResponse(error));
        throw error;
      }
    }
    // A plug-in's alarm makes calls of its own, and deals with their failures.
    if (key === "alarm" && this.plugins.some((plugin) => plugin.alarm)) return entries.cover(work);
    return key === "fetch" && !entries.inside ? this.#answer(work) : entries.run(work);
  }

  /** Runs `fetch`, whose caller expects a reply even when the commit fails. */
  async #answer(work: () => unknown): Promise<unknown> {
    try {
      return await this.entries.run(work);
    } catch (error) {
      await this.sync();
      if (error === this.entries.failure?.error) return errorResponse(error);
      throw error;
    }
  }

  async #enterAlone(work: () => unknown, key: PropertyKey): Promise<unknown> {
    await this.entries.turn();
    return await this.enter(work, key);
  }

  /** Runs `work` as an outermost call, whatever else is going on, and commits when it ends. */
  async attend<T>(work: () => T | Promise<T>): Promise<T> {
    const call = this.entries.begin();
    try {
      return await this.entries.cover(work);
    } finally {
      this.entries.end(call);
    }
  }

  /** The commit at the end of an entry, where an override of `persist` gets its call. */
  #commitEntry(): void {
    const hooked = this.#overridesPersist && this.#fields && !this.persisting && !this.store.undo;
    if (hooked && this.lifecycle.created && this.#hasChanges()) {
      this.persisting = Promise.resolve();
      this.persisting = this.attend(() => this.object.persist())
        .catch(console.error)
        .then(() => {
          this.persisting = undefined;
        });
    }
    this.commit();
  }

  #hasChanges(): boolean {
    try {
      return this.fields.forced.size > 0 || this.fields.changed().length > 0;
    } catch (error) {
      throw this.#fail(error);
    }
  }

  /** Commits now, unless a transaction will at its end. */
  commit(): void {
    if (!this.store.undo) this.flush();
  }

  /** Writes all changes. If that fails, memory goes back and every running call fails. */
  flush(write?: Write): void {
    const fields = this.#fields ?? this.#early;
    if (!fields || this.lifecycle.broken) return;
    this.entries.paid();
    let names: string[] = [];
    try {
      if (this.#fields) this.members.checkFixed();
      if (this.lifecycle.created) names = fields.commit(write);
      else this.#holdBack(fields);
    } catch (error) {
      throw this.#fail(error);
    }
    if (names.length > 0 || this.#userWrote) {
      this.#userWrote = false;
      for (const name of names) this.#unannounced.add(name);
      this.#tell((plugin) => plugin.written?.(names));
    }
    this.announce();
  }

  /** Nothing is stored before creation. What start-up sets waits for it; a later change is refused. */
  #holdBack(fields: Fields): void {
    for (const field of fields.changed()) {
      if (!this.lifecycle.starting) throw this.lifecycle.notCreated();
      field.keepUnstored();
    }
  }

  #fail(error: unknown): unknown {
    this.fields.rollBack();
    this.entries.failure = { error };
    this.announce();
    return error;
  }

  /** Tells plug-ins what is committed, once no transaction can take it back. Memory must equal it. */
  announce(): void {
    if (this.transactions.anyOpen || this.#unannounced.size === 0) return;
    const names = [...this.#unannounced];
    this.#unannounced.clear();
    this.#tell((plugin) => plugin.committed?.(names));
  }

  #tell(tell: (plugin: Plugin) => void): void {
    this.entries.cover(() => this.plugins.forEach(tell));
  }

  /** User code wrote to storage, so the fields' changes so far must be saved with that write. */
  userWrote(): void {
    this.#userWrote = true;
    this.entries.owe();
  }

  async sync(): Promise<void> {
    if (!this.transactions.anyOpen) await this.store.storage.sync();
  }

  /** Deletes all storage and the alarm, and leaves the defaults or no fields in memory. */
  async clear(what: string, withDefaults: boolean): Promise<void> {
    this.transactions.refuseInside(what);
    if (this.lifecycle.broken) throw this.lifecycle.broken.error;
    const names = this.fields.visible().map((field) => field.name);
    const deleted = this.store.deleteAll();
    this.fields.clear(this.lifecycle.cleared() || withDefaults);
    for (const name of [...names, ...(this.#defaults?.names ?? [])]) this.#unannounced.add(name);
    this.#tell((plugin) => plugin.cleared?.());
    this.announce();
    await deleted;
  }
}
