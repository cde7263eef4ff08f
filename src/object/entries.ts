import { fault, HyperError, toHyperError } from "../error.js";

/** A call that has started and not ended. */
export interface Call {
  /** The clock when it started. */
  readonly born: number;
  /** When the oldest call then running started, since that call may have handed it references. */
  readonly since: number;
  /** The last failed commit before it started. */
  readonly failure: Failure | undefined;
  /** The transaction that it started in. */
  readonly within: Promise<boolean> | undefined;
}

export interface Failure {
  readonly error: unknown;
}

export interface EntryHost {
  /** Throws if it fails. */
  commit(callEnds: boolean): void;
  /** While a transaction is open, resolves to whether it committed. */
  transaction(): Promise<boolean> | undefined;
  /** Resolves when what was written is durable. */
  sync(): Promise<void>;
  /** No running call started before `time`. */
  release(time: number): void;
}

/** How many microtasks without a sign of user code end a burst. */
const QUIET = 16;

/**
 * Decides when to commit. The runtime never starts a call while a chain of microtasks is alive, so
 * a method that is called during such a burst of activity is an inner call, and can leave its
 * commit to the outer one. There may be no outer call left, so the end of the burst commits too.
 */
export class Entries {
  /** Counts bursts. */
  clock = 0;
  /** The last commit that failed. Every call that was running then fails with it. */
  failure: Failure | undefined;
  readonly #host: EntryHost;
  readonly #running = new Set<Call>();
  readonly #waiting: (() => void)[] = [];
  /** How many calls are on the stack. */
  #depth = 0;
  #ticks = 0;
  #owed = false;

  constructor(host: EntryHost) {
    this.#host = host;
  }

  /** Whether a method that is called now is part of a call that was already let in. */
  get inside(): boolean {
    return this.#depth > 0 || (this.#ticks > 0 && this.#running.size > 0);
  }

  /** State was used. Unless a call on the stack will see to it, the burst ends with a commit. */
  readonly touch = (): number => {
    if (this.#depth === 0) this.owe();
    return this.clock;
  };

  owe(): void {
    this.#owed = true;
    this.#stir();
  }

  /** A commit has just covered everything. */
  paid(): void {
    this.#owed = false;
  }

  /**
   * Waits, if need be, until no other call is part way through a burst. That only happens to calls
   * that the library held back, and it keeps each one's result as it was when that call ended.
   */
  turn(): Promise<void> | undefined {
    if (this.#ticks > 0) return new Promise((resolve) => this.#waiting.push(resolve));
    this.#stir();
    return undefined;
  }

  /** Runs `work` and commits when it ends. A synchronous `work` stays synchronous. */
  run<T>(work: () => T, knownOuter = false): T {
    const outer = knownOuter || (this.#depth === 0 && this.#ticks === 0);
    const { failure } = this;
    let result: T;
    try {
      result = this.cover(work);
    } catch (error) {
      this.#end(outer, failure);
      throw error;
    }
    // What the platform's RPC returns is a function with `then`, and must keep its pipelining.
    if (!(result instanceof Promise) || typeof result === "function") {
      this.#end(outer, failure);
      return result;
    }
    return this.#follow(result, outer, this.begin(failure)) as T;
  }

  async #follow<T>(result: Promise<T>, outer: boolean, call: Call): Promise<T> {
    try {
      try {
        return await result;
      } finally {
        const waiting = outer ? this.outlast(call) : undefined;
        try {
          if (waiting) await waiting;
        } finally {
          this.#running.delete(call);
          this.#end(outer, call.failure);
        }
      }
    } catch (error) {
      // The platform holds back results until writes are durable, but not exceptions.
      if (outer) await this.#host.sync();
      throw error;
    }
  }

  /** Runs `work` as part of a call that will commit afterwards. */
  cover<T>(work: () => T): T {
    this.#stir();
    this.#depth++;
    try {
      return work();
    } finally {
      this.#depth--;
    }
  }

  begin(failure = this.failure): Call {
    const [oldest] = this.#running;
    const within = this.#host.transaction();
    const call = { born: this.clock, since: oldest?.born ?? this.clock, failure, within };
    this.#running.add(call);
    return call;
  }

  /**
   * A call that is about to end inside a transaction that it did not start in was woken by it, and
   * its last changes share that transaction's fate. Waits for it, and rejects if it rolled back.
   */
  outlast(call: Call): Promise<void> | undefined {
    const open = this.#host.transaction();
    if (open === call.within) return undefined;
    return open?.then((committed) => {
      if (committed) return;
      throw fault("ROLLED_BACK", "This call was woken inside a transaction that rolled back.");
    });
  }

  /** A commit failed with `cause`. The calls that are running fail as they end. */
  fail(cause: unknown): void {
    const { message, code, status } = toHyperError(cause);
    const lost = `A commit failed while this call ran, and undid its changes up to then. ${message}`;
    this.failure = { error: new HyperError(lost, { code, status, cause }) };
  }

  /** Whether `error` is from the last commit that failed. */
  isFailure(error: unknown): boolean {
    const failed = this.failure?.error as HyperError | undefined;
    return failed !== undefined && (error === failed || error === failed.cause);
  }

  /** Commits for a call from `begin`. Throws if this or an earlier commit lost its changes. */
  end(call: Call): void {
    this.#running.delete(call);
    this.#end(true, call.failure);
  }

  #end(outer: boolean, failureAtStart: Failure | undefined): void {
    if (!outer) {
      this.touch();
      return;
    }
    this.#stir();
    this.#host.commit(true);
    if (this.failure !== failureAtStart) throw this.failure?.error;
  }

  #stir(): void {
    if (this.#ticks === 0) Promise.resolve().then(this.#tick);
    this.#ticks = QUIET;
  }

  readonly #tick = (): void => {
    if (this.#ticks === 1 && this.#owed) {
      this.#owed = false;
      try {
        this.#host.commit(false);
      } catch (error) {
        // There may be no call to fail.
        console.error(error);
      }
    }
    if (--this.#ticks > 0) {
      Promise.resolve().then(this.#tick);
      return;
    }
    const [oldest] = this.#running;
    this.#host.release(oldest?.since ?? Infinity);
    this.clock++;
    const next = this.#waiting.shift();
    if (next) this.#stir();
    next?.();
  };
}
