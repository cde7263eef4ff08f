import { fault, HyperError, hideFromPublic, restating, toHyperError } from "../../error.js";
import { hasOnlyBadValues } from "../../state/fields/bad-values.js";
import type { Field } from "../../state/fields/field.js";
import type { ChangeSet } from "./authors.js";
import type { Call, Running } from "./running.js";
import type { Facts, Verdict } from "./verdict.js";

// On either side of `judge`: the facts that go in, and the errors that its verdict hands out.

/** Changes that a commit could not store, and why. */
export interface Refusal {
  readonly error: unknown;
  readonly changes: ChangeSet;
  /** The field whose value was refused, if that is why. */
  readonly field?: Field | undefined;
  /** They may follow changes that were undone. */
  readonly isLate?: boolean;
}

export function factsOf(
  refusal: Refusal,
  running: Running,
  requester: Call | undefined,
): Facts<Call> {
  const { error, changes, field, isLate } = refusal;
  const { current, waiting, burstStart } = running;
  const isAnonymous = requester?.origin === "inner";
  const authors = changes.authors.filter(
    (call) => waiting.has(call) || call === current || (call === requester && !isAnonymous),
  );
  const cause = field ? "value" : error instanceof HyperError ? "rule" : "storage";
  return {
    cause: isLate ? "late" : cause,
    requester,
    isAnonymous,
    authors,
    callers: authors.filter((call) => !call.isPart && !call.failure),
    suspects: field && changes.refused?.field === field ? changes.refused.suspects : undefined,
    wasJustUsed: !field || field.usedAt >= burstStart,
    isOnlyBadValues: !!field && !!requester && [...changes.fields.keys()].every(hasOnlyBadValues),
  };
}

/** Has each call that the verdict names fail when it ends. */
export function failCalls(
  { atFault, unsure, unaware }: Extract<Verdict<Call>, { action: "undo" }>,
  { error, changes, field }: Refusal,
  { requester, callers, suspects, wasJustUsed }: Facts<Call>,
): void {
  const isCertain = suspects
    ? changes.refused?.isCertain
    : callers.length === 1 && (changes.isCertain || wasJustUsed);
  for (const call of atFault) {
    const own = markCommitFailure(call === requester ? error : failedEarlier(error));
    call.failure ??= { error: field && !isCertain ? withPrivatePath(own, field.label) : own };
  }
  for (const call of unsure) call.failure ??= { error: outcomeUnknown() };
  for (const call of unaware) call.wasUndone = true;
}

const failures = new WeakSet<object>();

/** Notes that `error` says that a commit failed, and is not something that user code threw. */
export function markCommitFailure<T>(error: T): T {
  failures.add(Object(error));
  return error;
}

export function isCommitFailure(error: unknown): boolean {
  return failures.has(Object(error));
}

/** For the call at fault, when it goes on after the commit that failed. */
function failedEarlier(cause: unknown): HyperError {
  const { message, code, status } = toHyperError(cause);
  const undone = `A commit failed while this call ran, and undid its unsaved changes. ${message}`;
  return restating(new HyperError(undone, { code, status, cause }), cause);
}

/** For any other call. The path of the value can hold another user's keys, so it is left out. */
export function outcomeUnknown(): HyperError {
  const message =
    "A commit failed while this call ran, and may have undone some of its changes. Read the object's state.";
  return markCommitFailure(fault("OUTCOME_UNKNOWN", message));
}

/** For a call that is probably at fault: a client of a room or a route learns only the field. */
function withPrivatePath(error: unknown, label: string): unknown {
  if (error instanceof HyperError && !error.message.includes(`Cannot store ${label}: `)) {
    hideFromPublic(error, `Cannot store ${label}: a value in it is not plain data, or too large.`);
  }
  return error;
}
