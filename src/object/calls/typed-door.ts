import { fault } from "../../error.js";
import { type Envelope, type Extras, type Step, toWire } from "../../protocol.js";
import { portable } from "../../state/map/hyper-map.js";
import { ABSENT } from "../../state/map/shelf.js";
import { checkKey } from "../../storage/layout.js";
import { isObject } from "../../values/kinds.js";
import type { Core } from "../core.js";
import { checkBatch, runBatch } from "./batch.js";
import { fingerprint } from "./fingerprint.js";
import { checkStep, isThenable, onlyReads, perform } from "./operations.js";
import { type Claim, Receipts } from "./receipts.js";

type Result = { value: unknown } | { error: unknown };

/** Answers `__hyper`. With `extras` the answer is an envelope; without, the value or a throw. */
export async function dispatch(core: Core, step: Step, extras?: Extras): Promise<unknown> {
  try {
    const value = await serve(core, step, extras ?? {});
    return extras && Object(value) === value ? ({ value } satisfies Envelope) : value;
  } catch (error) {
    // The platform holds back results until writes are durable, but not exceptions.
    await core.sync();
    if (!extras) throw error;
    return { error: toWire(error, true) } satisfies Envelope;
  }
}

async function serve(core: Core, step: Step, extras: Extras): Promise<unknown> {
  const [op, key, args] = step;
  const { lifecycle } = core;
  const { once, unique, init } = extras;
  if (!isObject(extras) || (init !== undefined && !Array.isArray(init))) {
    throw fault("BAD_REQUEST", "The fourth argument of __hyper is for the typed stub alone");
  }
  if (op === "batch") checkBatch(key, args);
  else if (op !== "init") checkStep(step);
  if (once !== undefined) checkKey("The key of $once", once);

  const place = core.line.join();
  try {
    if (place.ahead) await place.ahead;
    while (lifecycle.busy) await lifecycle.busy;
    const turn = core.entries.turn();
    if (turn) await turn;

    const steps = op === "batch" ? (args as Step[]) : [step];
    if (once === undefined || op === "init" || steps.every(onlyReads) || lifecycle.broken) {
      const waiting = admit(core, init);
      if (waiting) await waiting;
      place.leave();
      return await run(core, step);
    }
    const receipts = receiptsOf(core);
    // A duplicate waits for the whole of the first call, and others need not wait with it.
    if (receipts.isInUse(once)) place.leave();
    return await receipts.exclusively(once, async () => {
      const print = unique ? "" : await fingerprint(step);
      const earlier = await receipts.recall(once, print);
      if (earlier) return earlier.value;
      await admit(core, init);
      const claim = await receipts.claim(once, print);
      // Another call may have destroyed the object meanwhile.
      await admit(core, init);
      place.leave();
      return await run(core, step, claim);
    });
  } finally {
    place.leave();
  }
}

function receiptsOf(core: Core): Receipts {
  const known = core.plugins.find((plugin) => plugin instanceof Receipts);
  if (known) return known;
  const receipts = new Receipts(core);
  core.plugins.push(receipts);
  return receipts;
}

/** Creates the object if it must and may, and waits until it takes calls. */
function admit(core: Core, init: Extras["init"]): Promise<void> | undefined {
  const { lifecycle } = core;
  const creates = init && !lifecycle.created && !lifecycle.broken;
  const waiting = lifecycle.busy ?? (creates ? lifecycle.create(init[0]) : lifecycle.admit());
  return waiting?.then(async () => {
    await core.entries.turn();
    await admit(core, init);
  });
}

async function run(core: Core, step: Step, claim?: Claim): Promise<unknown> {
  const [op, key, args] = step;
  const { entries } = core;
  if (op === "get") {
    // Reading a field runs no user code, so no other field needs comparing.
    const field = core.fields.findClean(key);
    if (field && field.value !== ABSENT) return portable(key, field.value);
  }

  const call = entries.begin();
  const receipts = claim && receiptsOf(core);
  let result: Result;
  try {
    if (claim) receipts?.begin(claim);
    const value = entries.cover(() => {
      if (op === "batch") return runBatch(core, key, args as Step[]);
      return op === "init" ? null : perform(core, step);
    });
    result = { value: isThenable(value) ? await value : value };
  } catch (error) {
    result = { error };
  }
  try {
    const waiting = entries.outlast(call);
    if (waiting) await waiting;
  } catch (error) {
    result = { error };
  }
  const persisting = core.persistHook?.run(true);
  if (claim) receipts?.ending(claim);
  try {
    entries.end(call);
  } catch (error) {
    // A batch has already said at which step this happened.
    if (!("error" in result && op === "batch")) result = { error };
  }
  if (claim) receipts?.keep(claim, result);
  if (persisting) await persisting;
  if ("error" in result) throw result.error;
  return result.value;
}
