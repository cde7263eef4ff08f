import { coreOf } from "./core.js";
import { type Calls, type ClassFacts, callsOf, factsOf } from "./extension/calls.js";
import { type Changes, changesOf } from "./extension/changes.js";
import { type Rows, rowsOf } from "./extension/rows.js";

// This file and extension/ are all that a subpath may use of an object. They are not public API.

export { Generated, isAsyncGenerator } from "./calls/generators.js";
export { markAsDoor } from "./calls/method-door.js";
export { type CallPlan, isThenable, whenDone } from "./calls/plan.js";
export { isCommitFailure } from "./commit/failures.js";
export type { AnyFunction, MethodName } from "./data-types.js";
export type { HANDLE, HIDDEN, Plugin } from "./plugin.js";
export { errorResponse, type HyperRouter, route } from "./router.js";
export { defineHidden, type Internal } from "./start/names.js";
export type { HyperOptions, Options } from "./start/options.js";

/** One object, as a subpath sees it. */
export type Extension = ClassFacts & Readonly<{ calls: Calls; changes: Changes; rows: Rows }>;

/** The way into `object`, or undefined if it does not extend HyperDurable. */
export function extend(object: unknown): Extension | undefined {
  const core = coreOf(Object(object));
  if (!core) return undefined;
  return { ...factsOf(core), calls: callsOf(core), changes: changesOf(core), rows: rowsOf(core) };
}
