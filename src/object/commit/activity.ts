import type { Fields } from "../../state/fields/fields.js";
import type { Store } from "../../storage/store.js";
import { Bursts } from "./bursts.js";
import { HeldEntries } from "./held-entries.js";
import { Running } from "./running.js";

export interface ActivityHost {
  readonly store: Store;
  /** The fields, once they are in use. */
  fields(): Fields | undefined;
  /** The commit of a burst that no call's end has covered. */
  commit(): void;
  /** Whether user code has written to storage since the last commit. */
  userWrote(): boolean;
}

/** A stream that holds this many entries puts off one commit, and so on in proportion. */
const ENTRIES_PER_DELAY = 200;

/** Follows the use of an object's state, and asks for a commit whenever its code waits. */
export class Activity {
  readonly running: Running = new Running();
  readonly entries: HeldEntries = new HeldEntries(this.running);
  readonly bursts: Bursts;
  readonly #host: ActivityHost;
  /** Something was assigned in this burst, so its messages are held back. */
  #assigned = false;
  /** How many bursts in a row have gone without their commit. */
  #delayed = 0;

  constructor(host: ActivityHost) {
    this.#host = host;
    this.bursts = new Bursts({ commit: () => this.#commit(), ended: () => this.#burstEnded() });
  }

  /** State was used. Unless a call on the stack will see to it, the burst ends with a commit. */
  readonly markUsed = (): number => {
    if (!this.running.isCovered) this.bursts.commitSoon();
    return this.running.now;
  };

  /** The platform lets a message out as soon as the writes before it are durable, so make one. */
  readonly markAssigned = (): void => {
    const { store } = this.#host;
    if (this.#assigned || store.inAnyTransaction) return;
    this.#assigned = true;
    this.bursts.markActive();
    store.backend.holdMessages();
  };

  /** A stream that reads its way through a HyperMap must not compare all that it read at each chunk. */
  #commit(): void {
    const mayWait = this.entries.streamRan && !this.#assigned && !this.#host.userWrote();
    const entries = mayWait ? (this.#host.fields()?.entriesInMemory ?? 0) : 0;
    if (++this.#delayed * ENTRIES_PER_DELAY <= entries) return;
    this.#delayed = 0;
    this.#host.commit();
  }

  #burstEnded(): void {
    const { running, entries } = this;
    const isPutOff = this.#delayed > 0 && entries.streamRan;
    this.#assigned = false;
    entries.markBurstEnded();
    running.markBurstEnded();
    if (isPutOff || this.#host.store.inAnyTransaction) return;
    this.#host.fields()?.release(running.waiting.size === 0);
  }
}
