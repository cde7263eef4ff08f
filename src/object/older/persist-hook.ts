import type { Fields } from "../../state/fields/fields.js";
import type { Plugin } from "../plugin.js";

export interface PersistHost {
  /** The fields, unless it is too early for the hook or a transaction is open. */
  fields(): Fields | undefined;
  /** Runs the override as a call of its own, and reports what it throws. */
  persist(): Promise<unknown>;
}

/** Calls a class's override of `persist` when a call ends with changes. No commit depends on it. */
export class PersistHook implements Plugin {
  readonly #host: PersistHost;
  /** Something was committed without it, as by a transaction. */
  #isDue = false;
  #running = 0;

  constructor(host: PersistHost) {
    this.#host = host;
  }

  /**
   * Starts the override ahead of a commit, if there is cause. While it runs, changes may be its own,
   * so only a call that is known to come `fromOutside` starts it again, and waits for its end.
   */
  around(fromOutside: boolean, commit: () => void): Promise<void> | undefined {
    const ended = this.#start(fromOutside);
    commit();
    if (this.#isDue) this.#start(false);
    return fromOutside ? ended : undefined;
  }

  #start(evenIfRunning: boolean): Promise<void> | undefined {
    const fields = this.#host.fields();
    if (!fields || (this.#running > 0 && !evenIfRunning)) return undefined;
    if (!this.#isDue && !hasChanges(fields)) return undefined;
    this.#isDue = false;
    this.#running++;
    return this.#host.persist().then(() => void this.#running--);
  }

  /** The base class's `persist` has run, so the override has had its turn. */
  markCalled(): void {
    this.#isDue = false;
  }

  committed(): void {
    this.#isDue ||= this.#running === 0 && this.#host.fields()?.anyStored() === true;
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
