import type { Fields } from "../../state/fields/fields.js";
import type { Write } from "../../storage/store.js";
import type { Core } from "../core.js";
import type { Plugin } from "../plugin.js";

/** Writes an object's changes, fails its calls if that cannot be done, and tells its plug-ins. */
export class Commits {
  readonly #core: Core;
  /** Fields written since plug-ins last heard of a commit. */
  readonly #unannounced = new Set<string>();
  #userWrote = false;

  constructor(core: Core) {
    this.#core = core;
  }

  /** Commits now, unless a transaction will at its end. */
  commit(): void {
    if (!this.#core.store.undo) this.flush();
  }

  /** Writes all changes. If that fails, memory goes back and every running call fails. */
  flush(write?: Write): void {
    const core = this.#core;
    const fields = core.fieldsInUse;
    if (!fields || core.lifecycle.broken) return;
    core.entries.paid();
    let names: string[] = [];
    try {
      if (core.isOpen) core.members.checkFixed();
      if (core.lifecycle.created) names = fields.commit(write);
      else this.#holdBack(fields);
    } catch (error) {
      fields.rollBack();
      core.entries.fail(error);
      this.announce();
      throw error;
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
    const { lifecycle } = this.#core;
    for (const field of fields.changed()) {
      if (!lifecycle.starting) throw lifecycle.notCreated();
      field.keepUnstored();
    }
  }

  /** User code wrote to storage, so the fields' changes so far must be saved with that write. */
  userWrote(): void {
    this.#userWrote = true;
    this.#core.entries.owe();
  }

  /** Storage was emptied, and these fields were deleted or reset. */
  cleared(names: readonly string[]): void {
    for (const name of names) this.#unannounced.add(name);
    this.#tell((plugin) => plugin.cleared?.());
    this.announce();
  }

  /** Tells plug-ins what is committed, once no transaction can take it back. Memory must equal it. */
  announce(): void {
    if (this.#unannounced.size === 0 || this.#core.transactions.anyOpen) return;
    const names = [...this.#unannounced];
    this.#unannounced.clear();
    this.#tell((plugin) => plugin.committed?.(names));
  }

  #tell(tell: (plugin: Plugin) => void): void {
    const { entries, plugins } = this.#core;
    entries.cover(() => plugins.forEach(tell));
  }
}
