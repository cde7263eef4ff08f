import type { Step } from "../../protocol.js";
import { perform } from "../calls/operations.js";
import type { CallPlan } from "../calls/plan.js";
import type { Core } from "../core.js";
import type { Series } from "../messages/applier.js";
import type { Report } from "../start/options.js";

/** Runs a subpath's work as a call: it is admitted, and its changes are committed when it ends. */
export interface Calls {
  run<T>(plan: CallPlan<T>): Promise<Awaited<T>>;
  /** Reads, sets or calls a member as the typed stub does. Use it inside `run`. */
  perform(step: Step): unknown;
  /** Runs `work`, which reads state and changes none, with no commit after it. */
  read<T>(work: () => T): T;
  transaction<T>(work: () => T | PromiseLike<T>): Promise<T>;
  /** Runs `work`, which calls the method `name`, as a transaction if `options.atomic` has that. */
  atomically(name: string, work: () => unknown): unknown;
  /** Runs each item as a transaction, once and in order. */
  applyInOrder<Item>(series: Series<Item>): Promise<void>;
  /** How deep in a chain of requests the deliveries to this object have been. */
  readonly chain: { depth: number };
  /** While one of the library's transactions is open, resolves at its end. */
  transactionEnd(): Promise<unknown> | undefined;
  /**
   * Resolves when the platform would let a new event in. It holds events back during a transaction
   * or a read of storage, but not promises, so work that has waited on one should wait for this too.
   */
  nextEvent(): Promise<void>;
  readonly report: Report;
  /** Whether `onCreate` or `onStart` has yet to end. */
  isStarting(): boolean;
  /** While the object waits for `$init`, the error that a call would get. */
  notCreated(): Error | undefined;
}

export function callsOf(core: Core): Calls {
  const { lifecycle, transactions } = core;
  return {
    run: async <T>(plan: CallPlan<T>): Promise<Awaited<T>> => await core.calls.run(plan),
    perform: (step) => perform(core, step),
    read: (work) => core.commits.running.withoutCommit(work),
    transaction: (work) => transactions.run(work),
    atomically: (name, work) => (core.atomic ? core.atomic.run(name, work) : work()),
    applyInOrder: (series) => core.inbox.applier.apply(series),
    get chain() {
      return core.inbox;
    },
    transactionEnd: () => transactions.outcome,
    nextEvent: () => transactions.runExclusively(async () => {}),
    report: core.report,
    isStarting: () => lifecycle.isStarting,
    notCreated: () => (lifecycle.isCreated ? undefined : lifecycle.notCreated()),
  };
}
