import type { Parts } from "../parts.js";
import type { CallPlan } from "./plan.js";
import type { Claim, Receipts } from "./receipts.js";
import type { Steps } from "./steps.js";

/** What a call that had to wait comes in with: its claim to a receipt, or the result that one holds. */
export type Admitted = { readonly claim: Claim | undefined } | { readonly value: unknown };

/** Lets calls in: after start-up and creation, in their order of arrival, and once for each key. */
export class Admission {
  readonly #host: Parts;
  /** The calls that wait, in their order. Resolving one tells it that it is first. */
  readonly #line = new Set<PromiseWithResolvers<void>>();

  constructor(host: Parts) {
    this.#host = host;
  }

  /** Gives undefined for a call that may begin at once, or else its wait. Throws to refuse it. */
  admit(plan: CallPlan): Steps<Admitted> | undefined {
    const { bursts, running } = this.#host.commits;
    if (plan.admission === "in order") {
      const isBusy = this.#line.size > 0 || bursts.isActive || running.isEntered;
      if (plan.receipt || isBusy) return this.#wait(plan, undefined);
    } else if (plan.admission === "none" || this.#host.lifecycle.isStarting) return undefined;
    const starting = this.#host.lifecycle.admit(plan.init, plan.renews);
    return starting && this.#wait(plan, starting);
  }

  *#wait(
    { admission, receipt, init, renews }: CallPlan,
    starting?: Promise<void>,
  ): Steps<Admitted> {
    const [lifecycle, line] = [this.#host.lifecycle, this.#line];
    const place = Promise.withResolvers<void>();
    const leaveLine = (): void =>
      void (line.delete(place) && line.values().next().value?.resolve());
    if (admission !== "in order" || line.add(place).size === 1) place.resolve();
    let lockedKey: string | undefined;
    let claim: Claim | undefined;
    try {
      yield Promise.all([starting, place.promise]);
      while (lifecycle.busy) yield lifecycle.busy;
      if (receipt && !lifecycle.broken) {
        const { receipts } = this.#host;
        // A duplicate waits for the whole of the first call, and others need not wait with it.
        if (receipts.isInUse(receipt)) {
          leaveLine();
          receipt.onDuplicate?.();
        }
        yield receipts.lock(receipt);
        lockedKey = receipt.key;
        const found = (yield receipts.recall(receipt)) as Awaited<ReturnType<Receipts["recall"]>>;
        if ("value" in found) return found;
        for (let wait = lifecycle.admit(init); wait; wait = lifecycle.admit(init)) yield wait;
        claim = (yield receipts.claim(receipt, found.fingerprint)) as Claim;
      }
      // After any wait, another call may have destroyed the object.
      let wait: Promise<void> | undefined;
      do {
        yield wait;
        yield this.#host.commits.bursts.nextTurn();
        wait = lifecycle.admit(init, renews);
      } while (wait);
      lockedKey = undefined;
      return { claim };
    } finally {
      leaveLine();
      if (lockedKey !== undefined) this.#host.receipts.unlock(lockedKey);
    }
  }
}
