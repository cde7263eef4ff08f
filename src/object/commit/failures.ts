import { fault, HyperError, hideFromPublic, restating, toHyperError } from "../../error.js";

// The errors that a failed commit gives to the calls that it touches.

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
export function failedEarlier(cause: unknown): HyperError {
  const { message, code, status } = toHyperError(cause);
  const lost = `A commit failed while this call ran, and undid its unsaved changes. ${message}`;
  return markCommitFailure(restating(new HyperError(lost, { code, status, cause }), cause));
}

/** For any other call. The path of the value can hold another user's keys, so it is left out. */
export function outcomeUnknown(): HyperError {
  const message =
    "A commit failed while this call ran, and may have undone some of its changes. Read the object's state.";
  return markCommitFailure(fault("OUTCOME_UNKNOWN", message));
}

/** For a call that is probably at fault: a client of a room or a route learns only the field. */
export function withPrivatePath(error: unknown, label: string): unknown {
  if (error instanceof HyperError && !error.message.includes(`Cannot store ${label}: `)) {
    hideFromPublic(error, `Cannot store ${label}: a value in it is not plain data, or too large.`);
  }
  return error;
}
