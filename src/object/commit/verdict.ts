/** What is known when some changes cannot be stored. `C` stands for a call. */
export interface Facts<C> {
  /**
   * - `value`: a field holds what cannot be stored, which its call may yet replace.
   * - `rule`: something else is not allowed, such as a reserved name.
   * - `storage`: storage itself has failed.
   * - `late`: the changes may be those of a call whose earlier ones were undone.
   */
  readonly cause: "value" | "rule" | "storage" | "late";
  /** Who is waiting to hear that its changes are stored, if anyone is. */
  readonly requester?: C | undefined;
  /** The requester is code that runs after an `await`, so it could be a part of any of the authors. */
  readonly isAnonymous?: boolean;
  /** The running calls that may have made the changes. */
  readonly authors: readonly C[];
  /** Those of them that have a caller to answer, and are not failing already. */
  readonly callers: readonly C[];
  /** If an earlier commit met the same value: the callers of that time, one of which made it. */
  readonly suspects?: readonly C[] | undefined;
  /** The code that has just run used the field. */
  readonly wasJustUsed?: boolean;
  /** Nothing has changed but values that cannot be stored. */
  readonly isOnlyBadValues?: boolean;
  /**
   * The changes cannot wait: a transaction is about to begin, whose rollback would take them with
   * it, or a call awaits the answer to a message that is among them.
   */
  readonly mustLeaveNothing?: boolean;
  readonly inTransaction?: boolean;
}

export type Verdict<C> =
  /** Leave the changes in memory; fail the open transaction and no call; or reset the object. */
  | { readonly action: "keep" | "fail transaction" | "reset" }
  | {
      readonly action: "undo";
      /** They get the error itself. If there are none, it is reported. */
      readonly atFault: readonly C[];
      /** They get `OUTCOME_UNKNOWN`, which names no path. */
      readonly unsure: readonly C[];
      /** They go on with no word of the undo, so their later changes must be undone too. */
      readonly unaware: readonly C[];
    };

/** Decides what becomes of changes that cannot be stored, and who fails. */
export function judge<C>(facts: Facts<C>): Verdict<C> {
  const { cause, requester, isAnonymous, authors, callers, suspects = callers } = facts;

  // Undoing them would leave more calls unaware, and under load that would never end.
  if (cause === "late" && callers.length > 0) return { action: "reset" };
  if (facts.inTransaction) return { action: "fail transaction" };

  // As with `this.pending = fetch(…)`: the value may be gone by the time its own call asks.
  const requesterIsAuthor = requester !== undefined && (isAnonymous || authors.includes(requester));
  if (cause === "value" && authors.length > 0 && !requesterIsAuthor && !facts.mustLeaveNothing) {
    return { action: "keep" };
  }

  const asking = requesterIsAuthor ? [requester] : [];
  const requesterDidIt = requesterIsAuthor && !facts.suspects && facts.wasJustUsed === true;
  // After `await io(); this.list.push(new URL(…))`, no other call has lost anything.
  const losers = requesterDidIt && !isAnonymous && facts.isOnlyBadValues ? [] : authors;
  const isSoleCaller = isAnonymous === true && callers.length <= 1;

  let atFault: readonly C[] = [];
  // A failure of storage gives nothing away, so everyone may hear it.
  if (cause === "storage") atFault = [...callers, ...asking];
  else if (cause === "late") atFault = [];
  else if (suspects.length <= 1) atFault = isSoleCaller ? [...suspects, ...asking] : suspects;
  else if (requesterDidIt) atFault = asking;

  return {
    action: "undo",
    atFault: [...new Set(atFault)],
    unsure: [...new Set([...losers, ...asking])].filter((call) => !atFault.includes(call)),
    unaware: isSoleCaller ? [] : losers.filter((call) => call !== requester),
  };
}
