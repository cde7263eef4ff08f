import type { Step } from "../../protocol.js";
import type { RECEIPT_LISTS } from "../../storage/layout.js";
import type { Call, Origin } from "../commit/running.js";

/** Asks that a call take effect once. */
export interface ReceiptRequest {
  readonly key: string;
  readonly list: keyof typeof RECEIPT_LISTS;
  readonly step: Step;
  /** For a key that is a secret, and a caller that is the public: how long the receipt is kept. */
  readonly publicForMs?: number;
  /** Hears that the call is a duplicate of one under way, whose end it will wait for. */
  readonly onDuplicate?: () => void;
}

/** What a door makes of its input: all that `Calls.run` needs to know about one call. */
export interface CallPlan<T = unknown> {
  readonly origin: Exclude<Origin, "inner" | "stream">;
  /**
   * - `in order`: waits for start-up, and for the calls that arrived before it.
   * - `at once`: waits only if the object has yet to start, and is let in during start-up.
   * - `none`: belongs to an object that has already let it in.
   */
  readonly admission: "in order" | "at once" | "none";
  /** The user's code. */
  work(call: Call): T;
  /** What the object's own code may have handed to it. */
  readonly args?: readonly unknown[];
  /** The input of `onCreate`, if the call may create the object. */
  readonly init?: [input: unknown] | undefined;
  /** If `destroy` has left the object with no fields, it starts afresh first, as at a wake. */
  readonly renews?: boolean;
  readonly receipt?: ReceiptRequest | undefined;
  /** It runs again after a crash, so nothing of it is stored at its first wait. */
  readonly repeatable?: boolean;
  /** Its result goes out as it is, so streams, functions and RpcTargets in it are followed. */
  readonly handsOut?: boolean;
  /** Gives the result without `work`, if that is a field which equals storage. */
  readStored?(): { value: T } | undefined;
}

export type Outcome = { value: unknown } | { error: unknown };

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return Object(value) === value && typeof (value as PromiseLike<unknown>).then === "function";
}

/** `next` of a result, with no wait unless it is a promise. */
export function whenDone<T, R>(result: T | PromiseLike<T>, next: (value: T) => R): R | Promise<R> {
  return isThenable(result) ? Promise.resolve(result as PromiseLike<T>).then(next) : next(result);
}
