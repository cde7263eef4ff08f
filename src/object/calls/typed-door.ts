import { fault } from "../../error.js";
import {
  type Delivery,
  type Extras,
  onlyReads,
  type Step,
  stepsOf,
  toWire,
} from "../../protocol.js";
import { checkKey } from "../../storage/layout.js";
import { decoding } from "../../values/classes.js";
import { isObject } from "../../values/kinds.js";
import { unpack } from "../../values/pack.js";
import type { Call } from "../commit/running.js";
import type { Inbox } from "../messages/inbox.js";
import { plainReply } from "../older/first-release.js";
import { checkBatch, runBatch } from "./batch.js";
import type { DoorHost } from "./calls.js";
import { envelopeOf } from "./envelopes.js";
import { checkStep, isAtomicStep, perform, readStored } from "./operations.js";
import { type CallPlan, isThenable, type ReceiptRequest } from "./plan.js";
import { activeTracing } from "./spans.js";

const NO_EXTRAS: Extras = {};

/**
 * Answers `__hyper`. With `extras` the answer is an envelope; without, the value or a throw. It is
 * a promise only if something has to wait.
 */
export function serve(host: DoorHost & { inbox: Inbox }, step: Step, extras?: Extras): unknown {
  if (step[0] === "hello") return true;
  try {
    if (step[0] === "deliver") {
      const answers = host.inbox.receive(step[1], step[2]?.[0] as Delivery);
      return reply(host, step, extras, answers);
    }
    if (step[0] === "packed") [step, extras] = unpacked(step, extras);
    const plan = new TypedCall(host, step, extras ?? NO_EXTRAS);
    // In a trace, the RPC itself shows only as `__hyper`.
    const tracing = activeTracing();
    const result = tracing
      ? tracing.enterSpan(`${host.members.className}.${memberOf(step)}`, () => host.calls.run(plan))
      : host.calls.run(plan);
    return Object(result) === result ? reply(host, step, extras, result) : result;
  } catch (error) {
    return fail(host, step, extras, error);
  }
}

async function reply(
  host: DoorHost,
  step: Step,
  extras: Extras | undefined,
  result: unknown,
): Promise<unknown> {
  try {
    const value = isThenable(result) ? await result : result;
    if (Object(value) !== value) return value;
    if (extras?.current) return envelopeOf(value as object, host, memberOf(step));
    return await plainReply(value as object, step[1], extras !== undefined);
  } catch (error) {
    return await fail(host, step, extras, error);
  }
}

async function fail(
  { report, commits, store }: DoorHost,
  step: Step,
  extras: Extras | undefined,
  error: unknown,
): Promise<unknown> {
  if (extras) report(error, memberOf(step), "stub");
  // The platform holds back results until writes are durable, but not exceptions.
  await commits.durable();
  if (!extras) throw error;
  const wire = toWire(error, true);
  return (await store.isLost(error)) ? { error: wire, lost: true } : { error: wire };
}

function memberOf([op, key]: Step): string {
  if (op === "batch" || op === "init" || op === "deliver") return `$${op}`;
  return op === "storage" ? `$storage.${String(key)}` : String(key);
}

function unpacked([, tag, value]: Step, extras: Extras | undefined): [Step, Extras] {
  const [step, init] = decoding("Cannot take the arguments", () => unpack({ value, tag }));
  if (!Array.isArray(step)) throw fault("BAD_REQUEST", "A packed call is for the typed stub alone");
  return [step as Step, { ...extras, ...(init !== undefined && { init: init as [unknown] }) }];
}

/** The plan of a typed call. It is a class so that a call makes no closure for it. */
class TypedCall implements CallPlan {
  readonly origin = "outside";
  readonly admission = "in order";
  readonly handsOut = true;
  readonly init: Extras["init"];
  readonly receipt: ReceiptRequest | undefined;
  readonly #host: DoorHost;
  readonly #step: Step;

  constructor(host: DoorHost, step: Step, extras: Extras) {
    const op = step[0];
    const { once, unique, init } = extras;
    if (!isObject(extras) || (init !== undefined && !Array.isArray(init))) {
      throw fault("BAD_REQUEST", "The fourth argument of __hyper is for the typed stub alone");
    }
    if (op === "batch") checkBatch(step[1], step[2]);
    else if (op !== "init") checkStep(step);
    if (once !== undefined) checkKey("The key of $once", once);
    const hasReceipt = once !== undefined && op !== "init" && !stepsOf(step).every(onlyReads);
    this.receipt = hasReceipt ? { key: once, list: unique ? "retry" : "once", step } : undefined;
    this.init = init;
    this.#host = host;
    this.#step = step;
  }

  readStored(): { value: unknown } | undefined {
    return this.#step[0] === "get" ? readStored(this.#host, this.#step[1]) : undefined;
  }

  work(call: Call): unknown {
    const step = this.#step;
    if (step[0] === "batch") return runBatch(this.#host, call, step[1], stepsOf(step));
    if (step[0] === "init") return null;
    if (isAtomicStep(this.#host, step)) return this.#runAtomic(call);
    const result = perform(this.#host, step);
    // A getter may give any thenable, and the call must wait for it.
    return isThenable(result) ? Promise.resolve(result) : result;
  }

  async #runAtomic(call: Call): Promise<unknown> {
    const [host, step] = [this.#host, this.#step];
    const keep = this.receipt && ((value: unknown): void => host.receipts.keepResult(call, value));
    try {
      return await host.atomic?.run(step[1], () => perform(host, step), keep);
    } catch (error) {
      // While it waited for its turn, a neighbour's write may have been taken for its own.
      call.maybeSaved = false;
      throw error;
    }
  }
}
