import { HyperError, originalOf, REPORTED } from "../../error.js";
import type { Report, ReportContext } from "../start/options.js";

/** Hands unexpected failures to a class's `options.report`, each once. */
export function reporterOf(Class: object): Report {
  /** The last failure of start-up, which goes on to fail calls too. */
  let startFailure: { error: unknown } | undefined;
  return (thrown, member, via) => {
    if (via === "commit") console.error(thrown);
    if (via === "outbox") console.error(`The outbox could not finish with ${member}:`, thrown);
    const error = originalOf(thrown);
    if (error === REPORTED) return;
    if (via === "start") startFailure = { error };
    else if (startFailure && startFailure.error === error) return;
    const isExpected = error instanceof HyperError && (error.status ?? 500) < 500;
    // No caller hears of these two, whatever their status.
    if (!isExpected || via === "commit" || via === "outbox")
      tell(Class, error, { member, via }).catch(console.error);
  };
}

/** It reads the classes and not their merged options, which may be what has failed. */
async function tell(Class: object | null, error: unknown, context: ReportContext): Promise<void> {
  for (; Class; Class = Object.getPrototypeOf(Class)) {
    const options = Reflect.get(Class, "options");
    if (typeof options?.report === "function") return void (await options.report(error, context));
  }
}
