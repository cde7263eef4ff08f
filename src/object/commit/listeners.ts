import type { UndoLog } from "../../storage/undo-log.js";
import type { Plugin } from "../plugin.js";
import type { ChangeSet } from "./authors.js";
import type { Running } from "./running.js";

/** Tells an object's plug-ins what its commits have stored. */
export class Listeners {
  /** Whether user code has written to storage since the last commit. */
  hasUserWrites = false;
  /** Grows whenever user code writes SQL or a key of its own. */
  userWrites = 0;
  readonly #plugins: readonly Plugin[];
  readonly #undo: UndoLog;
  readonly #running: Running;
  /** The fields that were written since the last `announce`. */
  readonly #unannounced = new Set<string>();

  constructor(plugins: readonly Plugin[], undo: UndoLog, running: Running) {
    this.#plugins = plugins;
    this.#undo = undo;
    this.#running = running;
  }

  markUserWrite(): void {
    this.hasUserWrites = true;
    this.userWrites++;
  }

  written(names: readonly string[]): void {
    const isNews = names.length > 0 || this.hasUserWrites;
    this.hasUserWrites = false;
    if (!isNews || this.#plugins.length === 0) return;
    for (const name of names) this.#unannounced.add(name);
    this.#tell("written", names);
  }

  /** Whether a plug-in has changed its fields to match what was written. */
  derive(): boolean {
    let hasChanged = false;
    for (const plugin of this.#plugins) {
      if (plugin.derive && this.#running.withoutCommit(plugin.derive)) hasChanged = true;
    }
    return hasChanged;
  }

  /** Storage was emptied or read anew, and these fields may have changed with it. */
  cleared(names: readonly string[]): void {
    for (const name of names) this.#unannounced.add(name);
    this.#tell("cleared", names);
    this.announce([]);
  }

  /**
   * Tells what is committed, unless a transaction could still take it back. `unsaved` is all that
   * memory has and storage has not, if that is known.
   */
  announce(unsaved?: readonly ChangeSet[]): void {
    if (this.#undo.isOpen || this.#plugins.length === 0) return;
    const names = [...this.#unannounced];
    this.#unannounced.clear();
    if (names.length > 0) this.#tell("committed", names);
    if (!unsaved) return;
    this.#running.withoutCommit(() => {
      for (const plugin of this.#plugins) {
        const { follows } = plugin;
        if (!unsaved.some((set) => !follows || hasField(set, follows.field))) plugin.settled?.();
      }
    });
  }

  /** Whether code is waiting for one of these changes to be stored. */
  isAwaited(changes: ChangeSet): boolean {
    return this.#plugins.some(
      ({ follows }) => follows && hasField(changes, follows.field) && follows.isAwaited(),
    );
  }

  #tell(hook: "written" | "committed" | "cleared", names: readonly string[]): void {
    this.#running.withoutCommit(() => {
      for (const plugin of this.#plugins) plugin[hook]?.(names);
    });
  }
}

function hasField({ fields }: ChangeSet, name: string): boolean {
  return fields.keys().some((field) => field.name === name);
}
