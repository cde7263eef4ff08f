import { fault } from "../../error.js";
import { copy, equalsCopy } from "../../values/kinds.js";

/**
 * A rollback cannot reach inside an instance of a registered class, so it puts a new one in the
 * field. A call that was running may still hold the old one, where a change would be lost. So the
 * old ones are watched until those calls have ended.
 */
export class StaleInstances {
  #watched: { label: string; instance: unknown; copied: unknown; since: number }[] = [];

  add(label: string, instance: unknown, since: number): void {
    try {
      this.#watched.push({ label, instance, copied: copy(instance), since });
    } catch {
      // One that cannot be encoded or decoded is what the rollback was for.
    }
  }

  /** Throws, once, if one has changed. */
  check(): void {
    if (this.#watched.length === 0) return;
    const changed = this.#watched.filter(({ instance, copied }) => !equalsCopy(instance, copied));
    if (!changed[0]) return;
    this.#watched = this.#watched.filter((one) => !changed.includes(one));
    throw fault(
      "ROLLED_BACK",
      `An instance was changed after a rollback had replaced it in ${changed[0].label}. Read the field again after each await.`,
    );
  }

  release(oldestCall: number): void {
    if (this.#watched.length === 0) return;
    this.#watched = this.#watched.filter(({ since }) => since >= oldestCall);
  }
}
