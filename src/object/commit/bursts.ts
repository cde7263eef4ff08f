/** How many microtasks with no sign of the user's code end a burst. */
const QUIET = 16;
/** The same while a commit is due, since a commit that comes too early parts changes that belong together. */
const QUIET_BEFORE_COMMIT = 128;

const resolved = Promise.resolve();

/**
 * Notices when the object's code waits for I/O. A burst is the code that runs between two such
 * waits, as one chain of microtasks. JavaScript does not tell when the chain is over, so a burst
 * queues microtasks of its own, and ends when enough have passed with no use of the object.
 *
 * The runtime never starts a call while such a chain is alive. So a method that is called during
 * a burst is being called by the object's own code.
 */
export class Bursts {
  commitIsDue = false;
  readonly #commit: () => void;
  readonly #ended: () => void;
  readonly #turns: (() => void)[] = [];
  /** Microtasks since the last sign of the user's code, or -1 between bursts. */
  #quiet = -1;

  constructor(commit: () => void, ended: () => void) {
    this.#commit = commit;
    this.#ended = ended;
  }

  get isActive(): boolean {
    return this.#quiet >= 0;
  }

  /** Starts a burst, or keeps the current one going. */
  markActive(): void {
    if (!this.isActive) resolved.then(this.#tick);
    this.#quiet = 0;
  }

  /**
   * Resolves in a burst of the caller's own, or is undefined if none is under way. Calls that were
   * held back take turns by this, which keeps each one's result as it was when that call ended.
   */
  nextTurn(): Promise<void> | undefined {
    return this.isActive ? new Promise((resolve) => this.#turns.push(resolve)) : undefined;
  }

  readonly #tick = (): void => {
    if (++this.#quiet >= QUIET_BEFORE_COMMIT && this.commitIsDue) {
      this.commitIsDue = false;
      this.#commit();
    }
    if (this.#quiet < QUIET || this.commitIsDue) {
      resolved.then(this.#tick);
      return;
    }
    this.#quiet = -1;
    this.#ended();
    const next = this.#turns.shift();
    if (next) this.markActive();
    next?.();
  };
}
