import { fault } from "../../error.js";
import { type Extras, onlyReads, type Step, stepsOf, toWire } from "../../protocol.js";
import { checkKey } from "../../storage/layout.js";
import { decoding } from "../../values/classes.js";
import { isObject } from "../../values/kinds.js";
import { unpack } from "../../values/pack.js";
import type { Loader } from "../start/loading.js";
import type { Members } from "../start/members.js";
import { type BatchHost, checkBatch, runBatch } from "./batch.js";
import type { Calls } from "./calls.js";
import { envelopeOf, type Sender, withDisposer } from "./envelopes.js";
import { Generated } from "./generators.js";
import { checkStep } from "./operations.js";
import { type CallPlan, isThenable } from "./plan.js";
import { inSpan } from "./spans.js";

export interface TypedHost extends BatchHost {
  readonly calls: Calls;
  readonly members: Members;
  readonly loader: Loader;
}

const NO_EXTRAS: Extras = {};

/** Answers `__hyper`. With `extras` the answer is an envelope; without, the value or a throw. */
export async function serve(host: TypedHost, step: Step, extras?: Extras): Promise<unknown> {
  if (step[0] === "hello") return true;
  try {
    if (step[0] === "packed") [step, extras] = unpacked(step, extras);
    const plan = planOf(host, step, extras ?? NO_EXTRAS);
    const result = inSpan(host.members.className, memberOf(step), () => host.calls.run(plan));
    const value = isThenable(result) ? await result : result;
    if (Object(value) !== value) return value;
    if (extras?.current) return envelopeOf(value as object, senderOf(host, memberOf(step)));
    if (value instanceof Generated) {
      await value.close();
      throw fault("UNSENDABLE", `${step[1]} is a generator, which only a typed stub can read.`);
    }
    return extras ? withDisposer({ value }, value as object) : value;
  } catch (error) {
    if (extras) host.calls.report(error, memberOf(step), "stub");
    // The platform holds back results until writes are durable, but not exceptions.
    await host.commits.durable();
    if (!extras) throw error;
    const wire = toWire(error, true);
    return (await host.store.isLost(error)) ? { error: wire, lost: true } : { error: wire };
  }
}

function memberOf([op, key]: Step): string {
  if (op === "batch" || op === "init") return `$${op}`;
  return op === "storage" ? `$storage.${String(key)}` : String(key);
}

function senderOf({ loader, calls }: TypedHost, member: string): Sender {
  return {
    member,
    isStored(value) {
      return loader.fields.isStoredValue(value);
    },
    report(error) {
      calls.report(error, member, "stub");
    },
  };
}

function unpacked([, tag, value]: Step, extras: Extras | undefined): [Step, Extras] {
  const [step, init] = decoding("Cannot take the arguments", () => unpack({ value, tag }));
  if (!Array.isArray(step)) throw fault("BAD_REQUEST", "A packed call is for the typed stub alone");
  return [step as Step, { ...extras, ...(init !== undefined && { init: init as [unknown] }) }];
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
  const steps = stepsOf(step);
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
