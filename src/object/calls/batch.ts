import { fault, restating } from "../../error.js";
import { LIMITS } from "../../limits.js";
import { fromWire, onlyReads, type Step, toWire } from "../../protocol.js";
import { copy } from "../../values/kinds.js";
import { isCommitFailure, markCommitFailure } from "../commit/refusals.js";
import type { Call } from "../commit/running.js";
import type { CallParts } from "./calls.js";
import { checkStep, isAtomicStep, perform } from "./operations.js";
import { isThenable } from "./plan.js";

export function checkBatch(mode: unknown, steps: unknown): asserts steps is Step[] {
  if (!Array.isArray(steps) || (mode !== "" && mode !== "atomic")) {
    throw fault("BAD_REQUEST", 'A batch takes "" or "atomic", and an array of steps');
  }
  if (steps.length > LIMITS.batchSteps) {
    throw fault(
      "TOO_LARGE",
      `A batch has at most ${LIMITS.batchSteps} steps, not ${steps.length}.`,
    );
  }
  for (const step of steps) checkStep(step);
}

/** Runs the steps in order, and stops at the first that fails. */
export function runBatch(
  host: CallParts,
  call: Call,
  mode: string,
  steps: Step[],
): Promise<unknown[]> {
  const { store, commits, transactions, lifecycle } = host;
  const run = async (): Promise<unknown[]> => {
    const results: unknown[] = [];
    for (const step of steps) {
      try {
        // The step before may have destroyed the object.
        lifecycle.admit();
        const work = (): unknown => perform(host, step);
        const result = isAtomicStep(host, step) ? host.atomic?.run(step[1], work) : work();
        // A later step may change what this one returned.
        const value = copy(isThenable(result) ? await result : result);
        // A value that cannot be stored must fail the step that made it, and no earlier one.
        if (!onlyReads(step)) commits.now(call, { inTransaction: true });
        if (call.failure) throw call.failure.error;
        results.push(value);
      } catch (thrown) {
        throw atStep(thrown, results.length, step);
      }
    }
    return results;
  };
  if (mode === "") return run();
  store.requireSqlite("An atomic batch");
  return transactions.run(run);
}

function atStep(thrown: unknown, step: number, [, key]: Step): Error {
  // A copy, since other calls may be failing with the same error.
  const error = fromWire(toWire(thrown, true));
  error.message = `Step ${step} (${key}) of the batch failed: ${error.message}`;
  if (isCommitFailure(thrown)) markCommitFailure(error);
  return restating(Object.assign(error, { step }), thrown);
}
