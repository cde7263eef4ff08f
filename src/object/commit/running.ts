/** A thrown value in a box, since anything can be thrown, `undefined` too. */
export interface Failure {
  readonly error: unknown;
}

/**
 * Where a call comes from.
 *
 * - `outside`: a typed stub, a room's client or a job. It is certainly no part of another call.
 * - `unknown`: raw RPC, which looks just like a method that a call reaches straight after I/O.
 * - `object`: the object itself, as with start-up and `waitUntil`.
 * - `inner`: another call, which may or may not wait for it.
 * - `stream`: an earlier call, which returned it.
 */
export type Origin = "outside" | "unknown" | "object" | "inner" | "stream";

/** A call that has started and not ended. Times are on the clock of `Running`. */
export interface Call {
  readonly origin: Origin;
  /** It is known to work for another call, and has no caller of its own to answer. */
  readonly isPart: boolean;
  readonly start: number;
  /** When the call that may have handed it references started. */
  readonly parentStart: number;
  /** How many calls that time was handed down through, each only a guess at the parent. */
  readonly guesses: number;
  readonly args: readonly unknown[];
  /** It can run again after a crash, but only while none of it is saved. */
  readonly repeatable: boolean;
  /** Some of its changes may be in storage. Kept up only for a call that is repeatable. */
  maybeSaved: boolean;
  /** Why it must fail when it ends, whatever it returns. */
  failure: Failure | undefined;
  /** Its changes were undone behind its back, so those that it goes on to make must not be stored. */
  wasUndone: boolean;
}

/** Without an end to guessing, calls that keep overlapping would hold every entry for ever. */
const MOST_GUESSES = 16;

const NO_ARGS: readonly unknown[] = [];

/** The calls that are running in one object, and a clock that orders them. */
export class Running {
  /** The calls that have reached an `await`, oldest first. */
  readonly waiting: Set<Call> = new Set();
  now = 0;
  burstStart = 0;
  /** The outermost call on the stack. After its first `await`, nothing tells which call is running. */
  current: Call | undefined;
  #depth = 0;

  /** Whether the library is on the stack, and will see to a commit when the user's code returns. */
  get isEntered(): boolean {
    return this.#depth > 0;
  }

  markBurstEnded(): void {
    this.burstStart = ++this.now;
  }

  newCall(origin: Origin, args = NO_ARGS, repeatable = false, parent = this.current): Call {
    const start = origin === "inner" ? this.now : ++this.now;
    const guess = origin === "outside" || parent ? undefined : this.#guessParent(origin);
    const from = origin === "outside" ? undefined : (parent ?? guess);
    const isSpent = guess !== undefined && guess.guesses >= MOST_GUESSES;
    return {
      origin,
      isPart: origin === "inner" || (origin === "object" && parent !== undefined),
      start,
      parentStart: (isSpent ? guess.start : from?.parentStart) ?? start,
      guesses: isSpent ? 0 : (from?.guesses ?? 0) + (guess ? 1 : 0),
      args,
      repeatable,
      maybeSaved: false,
      failure: undefined,
      wasUndone: false,
    };
  }

  /** Of the calls that may be the parent, the one that may hold the oldest references. */
  #guessParent(origin: Origin): Call | undefined {
    let oldest: Call | undefined;
    for (const call of this.waiting) {
      // A method is handed references as arguments, and only `waitUntil` in a closure.
      if (call.origin === "stream" && origin !== "object") continue;
      if (!oldest || call.parentStart < oldest.parentStart) oldest = call;
    }
    return oldest;
  }

  /** Puts `call` on the stack, or with none the library's own work. Hand the result to `leave`. */
  enter(call?: Call): Call | undefined {
    const outer = this.current;
    this.current ??= call;
    this.#depth++;
    return outer;
  }

  leave(outer: Call | undefined): void {
    this.#depth--;
    this.current = outer;
  }

  /** Runs `work`, whose use of the fields asks for no commit. */
  withoutCommit<T>(work: () => T): T {
    const outer = this.enter();
    try {
      return work();
    } finally {
      this.leave(outer);
    }
  }
}
