import { fault } from "../../error.js";
import { LIMITS } from "../../limits.js";
import { fromWire, type Step, toWire } from "../../protocol.js";
import { copy } from "../../values/kinds.js";
import type { Core } from "../core.js";
import { checkStep, isThenable, onlyReads, perform } from "./operations.js";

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
export function runBatch(core: Core, mode: string, steps: Step[]): Promise<unknown[]> {
  const run = async (): Promise<unknown[]> => {
    const results: unknown[] = [];
    const { failure } = core.entries;
    for (const step of steps) {
      try {
        // The step before may have destroyed the object.
        core.lifecycle.admit();
        const result = core.entries.cover(() => perform(core, step));
        // A later step may change what this one returned.
        const value = copy(isThenable(result) ? await result : result);
        // A value that cannot be stored must fail the step that made it, and no earlier one.
        if (!onlyReads(step)) core.commits.flush();
        if (core.entries.failure !== failure) throw core.entries.failure?.error;
        results.push(value);
      } catch (thrown) {
        throw atStep(thrown, results.length, step);
      }
    }
    return results;
  };
  if (mode === "") return run();
  core.store.requireSqlite("An atomic batch");
  return core.transactions.run(run);
}

function atStep(thrown: unknown, step: number, [, key]: Step): Error {
  // A copy, since other calls may be failing with the same error.
  const error = fromWire(toWire(thrown, true));
  error.message = `Step ${step} (${key}) of the batch failed: ${error.message}`;
  return Object.assign(error, { step });
}
