import type { Activity } from "../commit/activity.js";
import type { Commits } from "../commit/commits.js";
import { isCommitFailure } from "../commit/failures.js";
import type { Call } from "../commit/running.js";
import type { Transactions } from "../commit/transactions.js";
import type { Lifecycle } from "../start/lifecycle.js";
import { Line } from "./line.js";
import type { CallPlan, Outcome } from "./plan.js";
import type { Claim, Receipts } from "./receipts.js";
import type { Reporter } from "./reporter.js";
import type { StreamCall } from "./streams.js";

export interface CallHost {
  readonly activity: Activity;
  readonly commits: Commits;
  readonly transactions: Transactions;
  report: Reporter["report"];
  lifecycle(): Lifecycle;
  receipts(): Receipts;
  /** Follows whatever in a result runs the object's code later. */
  handOut(result: unknown, call: Call): unknown;
  /** Runs the call's last `commit`. Returns a promise if the reply must wait for more. */
  aroundCommit(call: Call, commit: () => void): Promise<void> | undefined;
}

/** The one path into an object. Every door turns its input into a plan, and hands it to `run`. */
export class Calls {
  readonly #host: CallHost;
  readonly #line = new Line();

  constructor(host: CallHost) {
    this.#host = host;
  }

  /** Admits, runs, commits and replies. If nothing has to wait, this stays synchronous. */
  run<T>(plan: CallPlan<T>): T | Promise<Awaited<T>> {
    const lifecycle = this.#host.lifecycle();
    if (plan.admission === "in order") {
      const mustWait = plan.receipt || !this.#line.isEmpty || this.#host.activity.bursts.isActive;
      if (mustWait) return this.#runLater(plan, undefined);
    } else if (plan.admission === "none" || lifecycle.isStarting) return this.#execute(plan);
    const waiting = lifecycle.admit(plan.init);
    return waiting ? this.#runLater(plan, waiting) : this.#execute(plan);
  }

  get report(): Reporter["report"] {
    return this.#host.report;
  }

  /** Whether a method that is called now is part of a call that is under way. */
  get isInside(): boolean {
    const { running, bursts } = this.#host.activity;
    return running.isCovered || bursts.isActive;
  }

  /** Refuses an inner call that no admitted call can be behind, as from a timer after `destroy`. */
  admitInner(): Promise<void> | undefined {
    const { running } = this.#host.activity;
    if (running.isCovered || running.waiting.size > 0) return undefined;
    const lifecycle = this.#host.lifecycle();
    return lifecycle.isStarting ? undefined : lifecycle.admit();
  }

  /**
   * Runs a function as a part of some other call. It leaves its commit to that call, or to the end
   * of its burst, since that call may not wait for it.
   */
  runInner<T>(fn: (...args: never[]) => T, self: unknown, args: unknown[]): T {
    const { running, markUsed } = this.#host.activity;
    let result: T;
    try {
      result = Reflect.apply(fn, self, args);
    } finally {
      markUsed();
    }
    if (!isPromise(result)) return result;
    const call = running.newCall("inner", args);
    running.add(call);
    // A test runner can start a raw call within another's burst, and its caller must hear of a loss.
    const mayBeOuter = !running.isCovered;
    const follower = result.finally(() => {
      running.remove(call);
      markUsed();
      if (call.lost && mayBeOuter) throw call.lost.error;
    });
    return withPropertiesOf(result, follower) as T;
  }

  async #runLater<T>(plan: CallPlan<T>, waiting: Promise<void> | undefined): Promise<Awaited<T>> {
    const lifecycle = this.#host.lifecycle();
    const { bursts } = this.#host.activity;
    const place = plan.admission === "in order" ? this.#line.join() : undefined;
    let unlock: (() => void) | undefined;
    let claim: Claim | undefined;
    try {
      await Promise.all([waiting, place?.ahead]);
      while (lifecycle.busy) await lifecycle.busy;
      if (plan.receipt && !lifecycle.broken) {
        const receipts = this.#host.receipts();
        // A duplicate waits for the whole of the first call, and others need not wait with it.
        if (receipts.isInUse(plan.receipt)) place?.leave();
        unlock = await receipts.lock(plan.receipt);
        const found = await receipts.recall(plan.receipt);
        if ("value" in found) return found.value as Awaited<T>;
        for (let wait = lifecycle.admit(plan.init); wait; wait = lifecycle.admit(plan.init)) {
          await wait;
        }
        claim = await receipts.claim(plan.receipt, found.print);
      }
      // After any wait, another call may have destroyed the object.
      do {
        await waiting;
        await bursts.nextTurn();
        waiting = lifecycle.admit(plan.init);
      } while (waiting);
      place?.leave();
      return await this.#execute(plan, claim);
    } finally {
      place?.leave();
      unlock?.();
    }
  }

  #execute<T>(plan: CallPlan<T>, claim?: Claim): T | Promise<Awaited<T>> {
    const { activity, commits, transactions } = this.#host;
    const { running, bursts } = activity;
    bursts.markActive();
    const read = plan.shortcut?.();
    if (read) return read.value;

    const call = running.newCall(plan.origin, plan.args, plan.repeatable || claim !== undefined);
    call.within = transactions.outcome;
    commits.beforeCall(call);
    if (claim) this.#host.receipts().begin(claim, call);
    const hasNeighbours = running.waiting.size > 0 && !running.current;

    return running.cover(() => {
      let result: T;
      try {
        result = plan.work(call);
      } catch (error) {
        return this.#finish(plan, call, claim, { error });
      }
      if (!isPromise(result)) return this.#finish(plan, call, claim, { value: result });
      running.add(call);
      if (hasNeighbours && plan.origin !== "object") commits.noteChanges();
      if (!running.current?.repeatable) bursts.commitSoon();
      return withPropertiesOf(result, this.#finishLater(plan, call, claim, result));
    }, call) as T;
  }

  async #finishLater(
    plan: CallPlan,
    call: Call,
    claim: Claim | undefined,
    result: Promise<unknown>,
  ): Promise<unknown> {
    let outcome: Outcome;
    try {
      outcome = { value: await result };
    } catch (error) {
      outcome = { error };
    }
    const waiting = this.#host.transactions.outlast(call);
    if (waiting) await waiting;
    if (plan.origin === "outside") this.#host.activity.entries.markCallEnded();
    try {
      const reply = this.#finish(plan, call, claim, outcome);
      return isPromise(reply) ? await reply : reply;
    } catch (error) {
      // The platform holds back results until writes are durable, but not exceptions.
      await this.#host.commits.durable();
      throw error;
    }
  }

  #finish(plan: CallPlan, call: Call, claim: Claim | undefined, given: Outcome): unknown {
    const host = this.#host;
    host.activity.bursts.markActive();
    if (claim) host.receipts().ending(claim);
    const more = this.#commitAndRemove(call);
    // Code that met the failure itself, as `persist()` or a batch does, has the better error.
    const isBetter =
      "error" in given &&
      isCommitFailure(given.error) &&
      Object(given.error).code !== "OUTCOME_UNKNOWN";
    const outcome = call.lost && !isBetter ? call.lost : given;
    const kept = claim && host.receipts().keep(claim, call, outcome);
    if (!more && !kept) return this.#reply(plan, call, outcome);
    return Promise.all([more, kept]).then(() => this.#reply(plan, call, outcome));
  }

  #reply(plan: CallPlan, call: Call, outcome: Outcome): unknown {
    if ("error" in outcome) throw outcome.error;
    return plan.handsOut ? this.#host.handOut(outcome.value, call) : outcome.value;
  }

  #commitAndRemove(call: Call): Promise<void> | undefined {
    const { activity, commits, aroundCommit } = this.#host;
    try {
      return aroundCommit(call, () => commits.commitAtEnd(call));
    } finally {
      activity.running.remove(call);
    }
  }

  /** Starts the call that stands for a stream which `parent` has returned. */
  openStream(parent: Call): StreamCall {
    const { activity, commits } = this.#host;
    const call = activity.running.newCall("stream", undefined, false, parent);
    activity.running.add(call);
    const commit = async (isLast: boolean): Promise<void> => {
      activity.bursts.markActive();
      if (isLast) await this.#commitAndRemove(call);
      else commits.commitAtEnd(call);
      await commits.durable();
      if (call.lost) throw call.lost.error;
    };
    let ending: Promise<void> | undefined;
    return {
      markRunning() {
        activity.entries.markStreamRan();
        activity.bursts.markActive();
      },
      handOut: (value) => this.#host.handOut(value, call),
      commit: () => commit(false),
      end() {
        ending ??= commit(true);
        return ending;
      },
    };
  }
}

/** What the platform's RPC returns is a function with `then`, and must keep its pipelining. */
function isPromise(value: unknown): value is Promise<unknown> {
  return value instanceof Promise && typeof value !== "function";
}

/** A promise can carry more than its result, such as a `cancel` function. */
function withPropertiesOf<T>(original: Promise<unknown>, follower: Promise<T>): Promise<T> {
  if (Reflect.ownKeys(original).length === 0) return follower;
  return Object.defineProperties(follower, Object.getOwnPropertyDescriptors(original));
}
