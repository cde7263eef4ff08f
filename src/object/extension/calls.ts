import type { Step } from "../../protocol.js";
import type { CallPlan } from "../calls/plan.js";
import type { Core } from "../core.js";
import type { Plugin } from "../plugin.js";
import type { Options, ReportContext } from "../start/options.js";

/** What an object is, and which members it has. */
export interface ClassFacts {
  readonly object: object;
  readonly ctx: DurableObjectState;
  readonly className: string;
  readonly plugins: readonly Plugin[];
  /** Adds a plug-in, while the object is being constructed. */
  use(plugin: Plugin): void;
  options(): Options;
  isInternal(name: string): boolean;
  /** The method of this name, if a caller may reach it. */
  method(name: string): ((...args: unknown[]) => unknown) | undefined;
  /** Whether the platform's alarm reaches the library, and not an `alarm()` of the class's own. */
  libraryGetsAlarm(): boolean;
}

/** Runs a subpath's work as a call: it is admitted, and its changes are committed when it ends. */
export interface Calls {
  run<T>(plan: CallPlan<T>): Promise<Awaited<T>>;
  /** Reads, sets or calls a member as the typed stub does. Use it inside `run`. */
  perform(step: Step): unknown;
  /** Runs `work`, which reads state and changes none, with no commit after it. */
  read<T>(work: () => T): T;
  transaction<T>(work: () => T | PromiseLike<T>): Promise<T>;
  /** While one of the library's transactions is open, resolves at its end. */
  transactionEnd(): Promise<unknown> | undefined;
  /** Hands an unexpected failure to `options.report`. */
  report(error: unknown, member: string, via: ReportContext["via"]): void;
  /** Whether `onCreate` or `onStart` has yet to end. */
  isStarting(): boolean;
  /** While the object waits for `$init`, the error that a call would get. */
  notCreated(): Error | undefined;
}

export function factsOf(core: Core): ClassFacts {
  const { object, ctx, members, plugins } = core;
  return {
    object,
    ctx,
    className: members.className,
    plugins,
    use: (plugin) => core.loader.use(plugin),
    options: () => core.options,
    isInternal: (name) => members.isInternal(name),
    method(name) {
      const member = members.isInternal(name) ? undefined : Reflect.get(object, name);
      return typeof member === "function" && !members.isHandle(member) ? member : undefined;
    },
    libraryGetsAlarm: () => core.handlers.isLibrarys("alarm"),
  };
}

export function callsOf(core: Core): Calls {
  const { lifecycle, transactions } = core;
  return {
    run: async <T>(plan: CallPlan<T>): Promise<Awaited<T>> => await core.calls.run(plan),
    perform: (step) => core.operations.perform(step),
    read: (work) => core.activity.running.cover(work),
    transaction: (work) => transactions.run(work),
    transactionEnd: () => transactions.outcome,
    report: core.reporter.report,
    isStarting: () => lifecycle.isStarting,
    notCreated: () => (lifecycle.isCreated ? undefined : lifecycle.notCreated()),
  };
}
