import type { Core } from "../core.js";
import type { Plugin } from "../plugin.js";

/** Calls a class's override of `persist` when a call ends with changes. No commit depends on it. */
export class PersistHook implements Plugin {
  /** Something was committed without it, as by a transaction. */
  due = false;
  readonly #core: Core;
  #running = 0;

  constructor(core: Core) {
    this.#core = core;
  }

  /**
   * Starts the override if there is cause, and returns its end. While it runs, changes may be its
   * own, so only a call that is known to come `fromOutside` starts it again.
   */
  run(fromOutside: boolean): Promise<void> | undefined {
    const core = this.#core;
    if (!core.isOpen || !core.lifecycle.created || core.store.undo) return undefined;
    if ((this.#running > 0 && !fromOutside) || !(this.due || this.#hasChanges())) return undefined;
    this.due = false;
    this.#running++;
    return core
      .attend(() => core.object.persist())
      .catch(console.error)
      .then(() => void this.#running--);
  }

  #hasChanges(): boolean {
    const { fields } = this.#core;
    try {
      return fields.forced.size > 0 || fields.changed().length > 0;
    } catch {
      // The commit that follows meets the same fault, and reports it.
      return true;
    }
  }

  committed(): void {
    this.due ||= this.#running === 0 && this.#core.fields.anyStored();
  }
}
