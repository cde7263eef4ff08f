import type { HyperError } from "../error.js";
import { type Extras, type Step, stepsOf } from "../protocol.js";
import { anyRegistered } from "../values/classes.js";
import { isObject } from "../values/kinds.js";
import { pack } from "../values/pack.js";
import { findInstance, isPromise, isRefusedByRpc, unsendableArgument } from "../values/sendable.js";

/** The message with its instances of registered classes packed, if it has any. */
export function packed(step: Step, extras: Extras): [Step, Extras] | undefined {
  if (!anyRegistered() || (!extras.init && !step[2].some(isObject))) return undefined;
  const { init, ...rest } = extras;
  const { value, tag } = pack([step, init]);
  return tag === undefined ? undefined : [["packed", tag, value], rest];
}

/** The error that names an argument which cannot be sent, if there is one. */
export function refusedArgument(step: Step, { init }: Extras): HyperError | undefined {
  const lists = stepsOf(step).map(([, key, args]) => [key, args] as const);
  for (const [name, args] of [...lists, ["$init", init] as const]) {
    const found = findInstance(`${name}'s arguments`, args, isRefused);
    if (found) return unsendableArgument(found);
  }
  return undefined;
}

function isRefused(value: object): boolean {
  return isPromise(value) || isRefusedByRpc(value);
}
