export interface BurstHost {
  /** The burst is about to end with a commit due. */
  commit(): void;
  ended(): void;
}

/** How many microtasks without a sign of user code end a burst. */
const QUIET = 16;

const resolved = Promise.resolve();

/**
 * Notices when the object's code waits for I/O. A burst is the code that runs between two such
 * waits, as one chain of microtasks. The runtime never starts a call while such a chain is alive,
 * so a method that is called during a burst is an inner call.
 */
export class Bursts {
  readonly #host: BurstHost;
  readonly #waiting: (() => void)[] = [];
  #ticks = 0;
  #commitIsDue = false;

  constructor(host: BurstHost) {
    this.#host = host;
  }

  get isActive(): boolean {
    return this.#ticks > 0;
  }

  get commitIsDue(): boolean {
    return this.#commitIsDue;
  }

  /** Starts a burst, or keeps the current one going. */
  markActive(): void {
    if (this.#ticks === 0) resolved.then(this.#tick);
    this.#ticks = QUIET;
  }

  /** Has this burst end with a commit, unless one comes sooner. */
  commitSoon(): void {
    this.#commitIsDue = true;
    this.markActive();
  }

  markCommitted(): void {
    this.#commitIsDue = false;
  }

  /**
   * Resolves in a burst of the caller's own, or is undefined if none is under way. Calls that were
   * held back take turns by this, which keeps each one's result as it was when that call ended.
   */
  nextTurn(): Promise<void> | undefined {
    return this.isActive ? new Promise((resolve) => this.#waiting.push(resolve)) : undefined;
  }

  readonly #tick = (): void => {
    if (this.#ticks === 1 && this.#commitIsDue) {
      this.#commitIsDue = false;
      this.#host.commit();
    }
    if (--this.#ticks > 0) {
      resolved.then(this.#tick);
      return;
    }
    this.#host.ended();
    const next = this.#waiting.shift();
    if (next) this.markActive();
    next?.();
  };
}
