import { HyperError } from "../../error.js";
import type { Authorship, Flaw } from "./authors.js";
import { failedEarlier, markCommitFailure, outcomeUnknown, withPrivatePath } from "./failures.js";
import type { Call } from "./running.js";

/** What asked for a commit: a call, or code that is part of some call that cannot be told. */
export type Asker = Pick<Call, "lost">;

export interface Blame {
  readonly flaw: Flaw;
  /** Those whose changes were undone. */
  readonly authors: Authorship;
  readonly asker: Asker | undefined;
  /** The flaw is new, and the code that has just run used its field. */
  readonly isFresh: boolean;
}

/**
 * Fails the calls whose changes a failed commit undid. The one at fault gets the error itself, and
 * the others `OUTCOME_UNKNOWN`. Returns whether any was found at fault.
 */
export function failAuthors({ flaw, authors, asker, isFresh }: Blame): boolean {
  const outer = authors.calls.filter((call) => call.origin !== "inner");
  const [only] = outer.length === 1 ? outer : [];
  const error = markCommitFailure(flaw.error);
  const atFault = new Set<Asker | undefined>();
  // A failure of storage itself is nobody's fault, and gives nothing away.
  if (!(error instanceof HyperError)) for (const call of [...outer, asker]) atFault.add(call);
  else if (outer.length <= 1) atFault.add(only).add(asker);
  else if (isFresh) atFault.add(asker);
  atFault.delete(undefined);

  const isCertain = authors.calls.length > 0 && outer.length <= 1 && (authors.known || isFresh);
  const label = isCertain ? undefined : flaw.field?.label;
  for (const call of atFault as Set<Asker>) {
    const own = call === asker ? error : failedEarlier(error);
    call.lost ??= { error: label ? withPrivatePath(own, label) : own };
  }
  failOthers([...authors.calls, asker]);
  return atFault.size > 0;
}

/** Fails calls that lost changes through no fault of their own. */
export function failOthers(calls: readonly (Asker | undefined)[]): void {
  for (const call of calls) if (call) call.lost ??= { error: outcomeUnknown() };
}
