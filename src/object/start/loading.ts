import { fault } from "../../error.js";
import { LIMITS } from "../../limits.js";
import type { Defaults } from "../../state/fields/defaults.js";
import { Fields, type Rules } from "../../state/fields/fields.js";
import type { Host } from "../../state/host.js";
import { JOBS, OUTBOX } from "../../storage/layout.js";
import type { Store } from "../../storage/store.js";
import type { Plugin } from "../plugin.js";
import type { Members } from "./members.js";
import type { Migrations } from "./migrations.js";
import { isReserved } from "./names.js";
import type { Options } from "./options.js";

export interface LoaderHost {
  readonly object: { onCreate?: unknown };
  readonly ctx: DurableObjectState;
  readonly store: Store;
  readonly members: Members;
  readonly migrations: Migrations;
  readonly plugins: Plugin[];
  readonly options: Options;
}

/** The platform gives start-up 30 s. After this long the object restarts, and goes on at its next wake. */
const MIGRATING_MS = 20_000;

const pluginFields = (plugins: Plugin[]): [name: string, initial: unknown][] =>
  plugins.flatMap((plugin) => Object.entries(plugin.fields ?? {}));

/** Finds an object's fields when its constructor has ended, and gives them what storage has. */
export class Loader {
  readonly #host: LoaderHost;
  readonly #state: Host;
  #defaults: Defaults | undefined;
  #fields: Fields | undefined;
  #early: Fields | undefined;

  constructor(host: LoaderHost, state: Host) {
    this.#state = state;
    this.#host = host;
  }

  get isLoaded(): boolean {
    return this.#fields !== undefined;
  }

  /** The object's fields. Until they are loaded, as in a constructor, those that storage has. */
  get fields(): Fields {
    if (this.#fields) return this.#fields;
    if (!this.#early) {
      const { store } = this.#host;
      if (store.sqlite) store.open();
      this.#early = this.storedFields();
    }
    return this.#early;
  }

  /** `fields`, if anything has used them yet. */
  get fieldsInUse(): Fields | undefined {
    return this.#fields ?? this.#early;
  }

  /** The names of the fields that have a default, plug-ins' included. */
  get defaultNames(): string[] {
    return [...(this.#defaults?.values.keys() ?? [])];
  }

  use(plugin: Plugin): void {
    if (this.#defaults) {
      throw fault("BAD_CONFIG", "Create this in a class field or the constructor, and no later.");
    }
    this.#host.plugins.push(plugin);
    this.#host.members.add(plugin);
  }

  async load(): Promise<void> {
    const { object, store, members, migrations, plugins } = this.#host;
    const hadKeys = store.sqlite || !migrations.any || (await store.hasKeys());
    await this.#open();
    migrations.check();
    // A class that cannot work must not migrate first.
    const { transient, frozen } = this.#host.options;
    const defaults = members.findDefaults(transient);
    for (const [name, value] of pluginFields(plugins)) defaults.add(name, name, value);
    this.#defaults = defaults;
    const wrong = frozen.find((name) => !defaults.values.has(name) || members.isInternal(name));
    if (wrong !== undefined) {
      const message = `${members.className}.options.frozen lists "${wrong}", which is not a stored field that has a default.`;
      throw fault("BAD_CONFIG", message);
    }
    if (!object.onCreate || store.names) {
      if (!hadKeys) migrations.markNew();
      await this.#migrate();
    }
    this.#fields = new Fields(object, this.#rules(), defaults);
    this.#early = undefined;
  }

  /** Each part of a long conversion is made durable, so that a crash loses no more than one. */
  async #migrate(): Promise<void> {
    const { ctx, store, migrations } = this.#host;
    const deadline = Date.now() + MIGRATING_MS;
    while (migrations.run(this.storedFields())) {
      await this.#preload();
      const { converting, migrated } = store.meta;
      if (!converting) continue;
      const { field, after } = converting;
      const isKnown =
        isReserved(field) || store.names?.has(field) || this.defaultNames.includes(field);
      if (!isKnown) console.warn(`Migration ${migrated} converts "${field}", which is no field.`);
      await store.storage.sync();
      if (after !== undefined && Date.now() > deadline) {
        ctx.abort(
          `Migration ${migrated} is still converting ${field}. Call again, and it goes on.`,
        );
      }
    }
  }

  /** Throws memory away, and takes the fields from storage again. */
  async reload(): Promise<void> {
    await this.#open();
    this.fields.clear(false);
    this.#fields = new Fields(this.#host.object, this.#rules(), this.#defaults);
  }

  async #open(): Promise<void> {
    await this.#preload();
    if (this.#host.store.open()) await this.#preload();
  }

  #preload(): Promise<void> {
    const { object, plugins, store } = this.#host;
    const managed = pluginFields(plugins).map(([name]) => name);
    const names = [...Object.keys(object), ...managed, ...this.defaultNames];
    return store.preload(names.filter((name) => name.length <= LIMITS.keyLength));
  }

  #rules(): Rules {
    const { className, isUnstored, isField, isTaken } = this.#host.members;
    const { pageBytes, frozen } = this.#host.options;
    return { ...this.#state, pageBytes, frozen, className, isUnstored, isField, isTaken };
  }

  /** The stored fields on a holder of their own, with no class and no defaults. */
  storedFields(other?: Partial<Host>): Fields {
    const holder = {};
    const rules = {
      ...this.#rules(),
      ...other,
      frozen: [],
      isField: () => true,
      isTaken: (n: string) => n in holder,
    };
    const adopt = this.defaultNames.filter(
      (name) => !isReserved(name) || name === JOBS || name === OUTBOX,
    );
    return new Fields(holder, rules, undefined, adopt);
  }
}
