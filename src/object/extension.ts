import { behindDoor, markAsDoor } from "./calls/method-door.js";
import { coreOf } from "./core.js";
import { type Calls, callsOf } from "./extension/calls.js";
import { type Changes, changesOf } from "./extension/changes.js";
import { type Rows, rowsOf } from "./extension/rows.js";
import type { Plugin } from "./plugin.js";
import type { Options } from "./start/options.js";

// This file and extension/ are all that a subpath may use of an object. They are not public API.

export { Generated, isAsyncGenerator } from "./calls/generators.js";
export { type CallPlan, isThenable, whenDone } from "./calls/plan.js";
export { isCommitFailure } from "./commit/refusals.js";
export type { AnyFunction, MethodName, Mirror, Portable } from "./data-types.js";
export type { HANDLE, HIDDEN, Plugin } from "./plugin.js";
export { errorResponse, type HyperRouter, route } from "./router.js";
export { defineHidden, type Internal } from "./start/names.js";
export type { HyperOptions, RoomLimits } from "./start/options.js";
export type { OptionsOf } from "./start/options-of.js";
export { offerMethods } from "./start/unused-schemas.js";
export { markAsDoor };

export type AlarmHandler = (info?: AlarmInvocationInfo) => unknown;

/** One object, as a subpath sees it: what it is, its members, and the three ways to use it. */
export interface Extension {
  readonly calls: Calls;
  readonly changes: Changes;
  readonly rows: Rows;
  readonly object: object;
  readonly ctx: DurableObjectState;
  readonly className: string;
  readonly plugins: readonly Plugin[];
  /** Adds a plug-in, while the object is being constructed. */
  use(plugin: Plugin): void;
  options(): Options;
  isInternal(name: string): boolean;
  /** The method of this name, if a caller may reach it. Call it inside `calls.run` or `calls.read`. */
  method(name: string): ((...args: unknown[]) => unknown) | undefined;
  /** Whether the platform's alarm reaches the library, and not an `alarm()` of the class's own. */
  libraryGetsAlarm(): boolean;
  /** Has the platform's alarm reach `handler`. Gives the class's own, if it has one. */
  takeAlarm(handler: AlarmHandler): AlarmHandler | undefined;
}

/** The way into `owner`, or undefined if it does not extend HyperDurable. */
export function extend(owner: unknown): Extension | undefined {
  const core = coreOf(Object(owner));
  if (!core) return undefined;
  const { object, ctx, members, plugins } = core;
  return {
    calls: callsOf(core),
    changes: changesOf(core),
    rows: rowsOf(core),
    object,
    ctx,
    className: members.className,
    plugins,
    use: (plugin) => core.loader.use(plugin),
    options: () => core.options,
    isInternal: (name) => members.isInternal(name),
    method(name) {
      const member = members.isInternal(name) ? undefined : Reflect.get(object as object, name);
      return typeof member === "function" && !members.isHandle(member)
        ? behindDoor(member)
        : undefined;
    },
    libraryGetsAlarm: () => core.handlers.isLibrarys("alarm"),
    takeAlarm(handler) {
      const own = Reflect.get(object, "alarm") as AlarmHandler;
      const isOwn = !core.handlers.isLibrarys("alarm") || plugins.some((one) => one.hasOwnAlarm);
      markAsDoor(handler);
      core.handlers.install("alarm", handler);
      return isOwn ? (info) => own.call(object, info) : undefined;
    },
  };
}
