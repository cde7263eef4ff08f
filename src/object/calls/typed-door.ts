import { fault } from "../../error.js";
import { type Envelope, type Extras, type Step, toWire } from "../../protocol.js";
import { checkKey } from "../../storage/layout.js";
import type { Store } from "../../storage/store.js";
import { isObject } from "../../values/kinds.js";
import type { Commits } from "../commit/commits.js";
import { type BatchHost, checkBatch, runBatch } from "./batch.js";
import type { Calls } from "./calls.js";
import { checkStep, onlyReads } from "./operations.js";
import { type CallPlan, isThenable } from "./plan.js";

export interface TypedHost extends BatchHost {
  readonly store: Store;
  readonly calls: Calls;
  readonly commits: Commits;
}

const NO_EXTRAS: Extras = {};

/** Answers `__hyper`. With `extras` the answer is an envelope; without, the value or a throw. */
export async function serve(host: TypedHost, step: Step, extras?: Extras): Promise<unknown> {
  try {
    if (step[0] === "hello") return true;
    const result = host.calls.run(planOf(host, step, extras ?? NO_EXTRAS));
    const value = isThenable(result) ? await result : result;
    return extras && Object(value) === value ? ({ value } satisfies Envelope) : value;
  } catch (error) {
    // The platform holds back results until writes are durable, but not exceptions.
    await host.commits.durable();
    if (!extras) throw error;
    const wire = toWire(error, true);
    return (await host.store.isLost(error)) ? { error: wire, lost: true } : { error: wire };
  }
}

function planOf(host: TypedHost, step: Step, extras: Extras): CallPlan {
  const [op, key, args] = step;
  const { once, unique, init } = extras;
  if (!isObject(extras) || (init !== undefined && !Array.isArray(init))) {
    throw fault("BAD_REQUEST", "The fourth argument of __hyper is for the typed stub alone");
  }
  if (op === "batch") checkBatch(key, args);
  else if (op !== "init") checkStep(step);
  if (once !== undefined) checkKey("The key of $once", once);

  const { operations } = host;
  const steps = op === "batch" ? (args as Step[]) : [step];
  const hasReceipt = once !== undefined && op !== "init" && !steps.every(onlyReads);
  return {
    origin: "outside",
    admission: "in order",
    work(call) {
      if (op === "batch") return runBatch(host, call, key, steps);
      return op === "init" ? null : promiseOf(operations.perform(step));
    },
    init,
    receipt: hasReceipt ? { key: once, list: unique ? "retry" : "once", step } : undefined,
    handsOut: true,
    shortcut() {
      return op === "get" ? operations.readStored(key) : undefined;
    },
  };
}

/** A getter may give any thenable, and the call must wait for it. */
function promiseOf(result: unknown): unknown {
  return isThenable(result) ? Promise.resolve(result) : result;
}
