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
  readonly start: number;
  /** When the call that may have handed it references started. */
  readonly parentStart: number;
  /** How many calls that time was handed down through, each only a guess at the parent. */
  readonly guesses: number;
  readonly args: readonly unknown[];
  /** It can run again after a crash, but only while none of it is saved. */
  readonly repeatable: boolean;
  /** The transaction that it started in. */
  within: Promise<boolean> | undefined;
  /** Some of its changes may be in storage. Kept up only for a call that is repeatable. */
  maybeSaved: boolean;
  /** Why it must fail when it ends, whatever it returns. */
  lost: Failure | undefined;
}

/** Without an end to guessing, calls that keep overlapping would hold every entry for ever. */
const MOST_GUESSES = 16;

const NO_ARGS: readonly unknown[] = [];

/** The calls that are running in one object, and a clock that orders them. */
export class Running {
  readonly #waiting = new Set<Call>();
  #clock = 0;
  #burstStart = 0;
  #streams = 0;
  #depth = 0;
  #current: Call | undefined;

  get now(): number {
    return this.#clock;
  }

  get burstStart(): number {
    return this.#burstStart;
  }

  /** The calls that have reached an `await`, oldest first. */
  get waiting(): ReadonlySet<Call> {
    return this.#waiting;
  }

  get openStreams(): number {
    return this.#streams;
  }

  /** The outermost call on the stack. After its first `await`, nothing tells which call is running. */
  get current(): Call | undefined {
    return this.#current;
  }

  /** Whether something on the stack will see to a commit. */
  get isCovered(): boolean {
    return this.#depth > 0;
  }

  /** Moves the clock on, so that what follows is later than all before. */
  advance(): number {
    return ++this.#clock;
  }

  markBurstEnded(): void {
    this.#burstStart = this.advance();
  }

  newCall(origin: Origin, args = NO_ARGS, repeatable = false, parent = this.#current): Call {
    const start = origin === "inner" ? this.#clock : this.advance();
    const guess = origin === "outside" || parent ? undefined : this.#guessParent(origin);
    const from = origin === "outside" ? undefined : (parent ?? guess);
    const isSpent = guess !== undefined && guess.guesses >= MOST_GUESSES;
    return {
      origin,
      start,
      parentStart: (isSpent ? guess.start : from?.parentStart) ?? start,
      guesses: isSpent ? 0 : (from?.guesses ?? 0) + (guess ? 1 : 0),
      args,
      repeatable,
      within: undefined,
      maybeSaved: false,
      lost: undefined,
    };
  }

  /** Of the calls that may be the parent, the one that may hold the oldest references. */
  #guessParent(origin: Origin): Call | undefined {
    let oldest: Call | undefined;
    for (const call of this.#waiting) {
      // A method is handed references as arguments, and only `waitUntil` in a closure.
      if (call.origin === "stream" && origin !== "object") continue;
      if (!oldest || call.parentStart < oldest.parentStart) oldest = call;
    }
    return oldest;
  }

  add(call: Call): void {
    this.#waiting.add(call);
    if (call.origin === "stream") this.#streams++;
  }

  remove(call: Call): void {
    if (this.#waiting.delete(call) && call.origin === "stream") this.#streams--;
  }

  /** Runs `work` as the synchronous part of `call`, or with no call as the library's own work. */
  cover<T>(work: () => T, call?: Call): T {
    const outer = this.#current;
    this.#current ??= call;
    this.#depth++;
    try {
      return work();
    } finally {
      this.#depth--;
      this.#current = outer;
    }
  }
}
