import { isCommitFailure } from "../commit/refusals.js";
import type { Call } from "../commit/running.js";
import type { PersistHook } from "../older/persist-hook.js";
import type { Parts } from "../parts.js";
import { Admission } from "./admission.js";
import type { Atomic } from "./atomic.js";
import type { CallPlan, Outcome } from "./plan.js";
import { isPromise, runSteps, type Steps, withPropertiesOf } from "./steps.js";
import type { StreamCall } from "./streams.js";

export interface CallParts extends Parts {
  /** Once the fields are loaded, in a class that has atomic methods. */
  readonly atomic: Atomic | undefined;
  readonly persistHook: PersistHook | undefined;
  /** Follows whatever in a result runs the object's code later. */
  handOut(result: unknown, call: Call): unknown;
}

export type DoorHost = CallParts & { readonly calls: Calls };

/** The one path into an object. Every door turns its input into a plan, and hands it to `run`. */
export class Calls {
  readonly parts: CallParts;
  readonly #admission: Admission;

  constructor(parts: CallParts) {
    this.parts = parts;
    this.#admission = new Admission(parts);
  }

  /** If nothing has to wait, this stays synchronous. */
  run<T>(plan: CallPlan<T>): T | Promise<Awaited<T>> {
    return runSteps(this.#path(plan)) as T | Promise<Awaited<T>>;
  }

  /** The whole way of a call. Read `yield` as `await`. */
  *#path(plan: CallPlan): Steps<unknown> {
    const { loader, commits, transactions, persistHook } = this.parts;
    const { running, bursts } = commits;

    // 1. Admit. A repeat gets the result in its receipt, and a read of a stored field its value.
    const wait = this.#admission.admit(plan);
    const admitted = wait && (yield* wait);
    if (admitted && "value" in admitted) return admitted.value;
    const claim = admitted?.claim;
    const read = plan.readStored?.();
    if (read) {
      if (Object(read.value) === read.value) bursts.markActive();
      return read.value;
    }

    try {
      // 2. Store what came before, so that what changes from here on is known to be this call's.
      const call = running.newCall(plan.origin, plan.args, plan.repeatable || !!claim);
      const isOwnCall = !running.current && plan.origin !== "object";
      const hasNeighbours = isOwnCall && running.waiting.size > 0;
      const needsCleanStart =
        isOwnCall && call.repeatable && (bursts.commitIsDue || loader.fieldsInUse?.defaultsAreDue);
      if (hasNeighbours || needsCleanStart) commits.now("nobody");
      const startedIn = transactions.outcome;
      if (claim) this.parts.receipts.running.set(claim, call);

      // 3. Run the user's code. Each time that it waits for I/O, the end of its burst commits.
      let outcome: Outcome;
      let outer = running.enter(call);
      try {
        outcome = { value: plan.work(call) };
      } catch (error) {
        outcome = { error };
      }
      const promise = "value" in outcome && isPromise(outcome.value) ? outcome.value : undefined;
      if (promise) {
        running.waiting.add(call);
        if (hasNeighbours) commits.now("nobody", { isDryRun: true });
        // A call that can run again after a crash stores nothing at its first wait.
        if (running.current?.repeatable) bursts.markActive();
        else commits.soon();
        running.leave(outer);
        try {
          outcome = { value: yield promise };
        } catch (error) {
          outcome = { error };
        }
        if (transactions.outcome && transactions.outcome !== startedIn) {
          yield transactions.shareOutcome(call);
        }
        if (plan.origin === "outside") commits.entries.callEnded = true;
        outer = running.enter();
      }

      // 4. Commit, with the receipt in the same write.
      let persisting: Promise<void> | undefined;
      try {
        if (claim) this.parts.receipts.running.delete(claim);
        persisting = persistHook?.beforeCommit(plan.origin === "outside");
        commits.now(call);
        persistHook?.afterCommit();
      } finally {
        running.waiting.delete(call);
        running.leave(outer);
      }
      outcome = outcomeOf(call, outcome);
      const keeping = claim && this.parts.receipts.keep(claim, call, outcome);
      const isPlain = "value" in outcome && Object(outcome.value) !== outcome.value;
      if (isPlain && !promise && plan.origin === "outside") commits.markEndedAtOnce();
      else bursts.markActive();
      if (persisting || keeping) yield Promise.all([persisting, keeping]);

      // 5. Reply. The platform holds back results until writes are durable, but not exceptions.
      if ("error" in outcome) {
        if (promise) yield commits.durable();
        throw outcome.error;
      }
      return plan.handsOut && !isPlain ? this.parts.handOut(outcome.value, call) : outcome.value;
    } finally {
      if (claim) this.parts.receipts.unlock(claim.key);
    }
  }

  /** Whether a method that is called now is a part of a call that is under way, and is let in. */
  isInner(admission: CallPlan["admission"]): boolean {
    const { running, bursts } = this.parts.commits;
    const { lifecycle } = this.parts;
    if (!running.isEntered && !bursts.isActive) return false;
    if (admission === "none" || running.isEntered || running.waiting.size > 0) return true;
    // No admitted call is behind it, as with a timer after `destroy`, so it may be refused.
    return lifecycle.isStarting || !lifecycle.admit();
  }

  /**
   * Runs a function as a part of some other call. It leaves its commit to that call, or to the end
   * of its burst, since that call may not wait for it.
   */
  runInner<T>(fn: (...args: never[]) => T, self: unknown, args: unknown[]): T {
    const { commits } = this.parts;
    const { running, markUsed } = commits;
    let result: T;
    try {
      result = Reflect.apply(fn, self, args);
    } finally {
      markUsed();
    }
    if (!isPromise(result)) return result;
    const call = running.newCall("inner", args);
    running.waiting.add(call);
    // A test runner can start a raw call within another's burst, and its caller must hear of a loss.
    const mayBeOuter = !running.isEntered;
    const follower = result.finally(() => {
      if (call.wasUndone) commits.now("nobody");
      running.waiting.delete(call);
      markUsed();
      if (call.failure && mayBeOuter) throw call.failure.error;
    });
    return withPropertiesOf(result, follower) as T;
  }

  /** Starts the call that stands for a stream which `parent` has returned. */
  openStream(parent: Call): StreamCall {
    const { commits, persistHook } = this.parts;
    const { running, bursts, entries } = commits;
    const call = running.newCall("stream", undefined, false, parent);
    running.waiting.add(call);
    entries.openStreams++;
    const commit = async (isLast: boolean): Promise<void> => {
      bursts.markActive();
      if (isLast) persistHook?.beforeCommit(false);
      commits.now(call);
      if (isLast && running.waiting.delete(call)) entries.openStreams--;
      await commits.durable();
      if (call.failure) throw call.failure.error;
    };
    let ending: Promise<void> | undefined;
    return {
      markRunning() {
        entries.streamRan = true;
        bursts.markActive();
      },
      handOut: (value) => this.parts.handOut(value, call),
      commit: () => commit(false),
      end() {
        ending ??= commit(true);
        return ending;
      },
    };
  }
}

/** A call that has lost changes fails, whatever its code gave. */
function outcomeOf({ failure }: Call, given: Outcome): Outcome {
  if (!failure || !("error" in given)) return failure ?? given;
  // Code that met the failure itself, as `persist()` or a batch does, has the better error.
  const isBetter = isCommitFailure(given.error) && Object(given.error).code !== "OUTCOME_UNKNOWN";
  return isBetter ? given : failure;
}
