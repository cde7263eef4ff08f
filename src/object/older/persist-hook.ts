import type { Fields } from "../../state/fields/fields.js";
import type { Parts } from "../parts.js";
import type { Plugin } from "../plugin.js";

/** Calls a class's override of `persist` when a call ends with changes. No commit depends on it. */
export class PersistHook implements Plugin {
  readonly #host: Parts;
  /** Something was committed without it, as by a transaction. */
  #isDue = false;
  #running = 0;

  constructor(host: Parts) {
    this.#host = host;
  }

  /** The fields, unless it is too early for the hook or a transaction is open. */
  get #fields(): Fields | undefined {
    const { loader, lifecycle, store } = this.#host;
    return loader.isLoaded && lifecycle.isCreated && !store.undo.isOpen ? loader.fields : undefined;
  }

  /**
   * Starts the override, if there is cause. While it runs, changes may be its own, so only a call
   * that is known to come `fromOutside` starts it again, and is given its end to wait for.
   */
  beforeCommit(fromOutside: boolean): Promise<void> | undefined {
    const fields = this.#fields;
    if (!fields || (this.#running > 0 && !fromOutside)) return undefined;
    if (!this.#isDue && !hasChanges(fields)) return undefined;
    this.#isDue = false;
    this.#running++;
    const ended = this.#host
      .runOwn(() => this.#host.object.persist())
      .catch((error) => this.#host.report(error, "persist", "commit"))
      .then(() => void this.#running--);
    return fromOutside ? ended : undefined;
  }

  /** A commit may store what is no change, such as a default. */
  afterCommit(): void {
    if (this.#isDue) this.beforeCommit(false);
  }

  /** The base class's `persist` has run, so the override has had its turn. */
  markCalled(): void {
    this.#isDue = false;
  }

  committed(): void {
    this.#isDue ||= this.#running === 0 && !!this.#fields && !!this.#host.store.names?.size;
  }
}

function hasChanges(fields: Fields): boolean {
  try {
    return fields.forced.size > 0 || fields.changed().length > 0;
  } catch {
    // The commit that follows meets the same fault, and reports it.
    return true;
  }
}
