import { fault } from "../error.js";
import { LIMITS } from "../limits.js";
import type { Defaults } from "../state/fields/defaults.js";
import { Fields, type Rules } from "../state/fields/fields.js";
import { Store } from "../storage/store.js";
import { Line } from "./calls/line.js";
import { wrap } from "./calls/method-door.js";
import { Commits } from "./commit/commits.js";
import { Transactions } from "./commit/transactions.js";
import { Entries } from "./entries.js";
import { PersistHook } from "./older/persist-hook.js";
import type { Plugin } from "./plugin.js";
import { errorResponse } from "./router.js";
import { Lifecycle } from "./start/lifecycle.js";
import { Members } from "./start/members.js";
import type { StoredFields } from "./start/migrations.js";
import { isReserved } from "./start/names.js";
import { type Options, optionsOf } from "./start/options.js";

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
  readonly commits: Commits = new Commits(this);
  readonly line: Line = new Line();
  readonly plugins: Plugin[] = [];
  readonly persistHook: PersistHook | undefined;
  #options: Options | undefined;
  #defaults: Defaults | undefined;
  #fields: Fields | undefined;
  #early: Fields | undefined;

  constructor(object: Hooks, ctx: DurableObjectState, env: unknown, overridesPersist: boolean) {
    this.object = object;
    this.ctx = ctx;
    if (overridesPersist) {
      this.persistHook = new PersistHook(this);
      this.plugins.push(this.persistHook);
    }
    this.store = new Store(ctx);
    this.members = new Members(object, ctx, env);
    this.entries = new Entries({
      commit: (callEnds) => this.#commitEntry(callEnds),
      transaction: () => this.transactions.outcome,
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

  /** `fields`, if anything has used them yet. */
  get fieldsInUse(): Fields | undefined {
    return this.#fields ?? this.#early;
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

  /** Runs a method or an accessor of the object as an entry. One that was `heldBack` is no inner call. */
  enter(work: () => unknown, key: PropertyKey, heldBack = false): unknown {
    const { lifecycle, entries } = this;
    const inside = entries.inside && !heldBack;
    if (!lifecycle.starting && !inside) {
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
    return key === "fetch" && !inside ? this.#answer(work) : entries.run(work, heldBack);
  }

  /** Runs `fetch`, whose caller expects a reply even when the commit fails. */
  async #answer(work: () => unknown): Promise<unknown> {
    try {
      return await this.entries.run(work, true);
    } catch (error) {
      await this.sync();
      if (this.entries.isFailure(error)) return errorResponse(error);
      throw error;
    }
  }

  async #enterAlone(work: () => unknown, key: PropertyKey): Promise<unknown> {
    await this.entries.turn();
    return await this.enter(work, key, true);
  }

  /** Runs `work` as an outermost call, whatever else is going on, and commits when it ends. */
  attend<T>(work: () => T | Promise<T>): Promise<T> {
    return this.entries.run(async () => await work(), true);
  }

  /** The commit at the end of an entry, or of a burst with no call left to end. */
  #commitEntry(callEnds: boolean): void {
    // A transaction of the user's commits at its end, so that its puts stay together.
    if (!callEnds && this.store.journal) return;
    this.persistHook?.run(false);
    this.commits.commit();
    if (this.persistHook?.due) this.persistHook.run(false);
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
    this.commits.cleared([...names, ...(this.#defaults?.names ?? [])]);
    await deleted;
  }
}
