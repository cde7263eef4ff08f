import { HyperError, originalOf, REPORTED } from "../../error.js";
import type { ReportContext } from "../start/options.js";

/** Hands unexpected failures to a class's `options.report`, each once. */
export class Reporter {
  readonly #Class: { options?: { report?: unknown } };
  /** The last failure of start-up, which goes on to fail calls too. */
  #startFailure: { error: unknown } | undefined;

  constructor(Class: object) {
    this.#Class = Class;
  }

  readonly report = (thrown: unknown, member: string, via: ReportContext["via"]): void => {
    const error = originalOf(thrown);
    if (error === REPORTED) return;
    if (via === "start") this.#startFailure = { error };
    else if (this.#startFailure && this.#startFailure.error === error) return;
    const isExpected = error instanceof HyperError && (error.status ?? 500) < 500;
    // No caller hears of such a commit, whatever its status.
    if (!isExpected || via === "commit") this.#tell(error, { member, via }).catch(console.error);
  };

  /** It reads the classes and not their merged options, which may be what has failed. */
  async #tell(error: unknown, context: ReportContext): Promise<void> {
    for (let Class = this.#Class; Class; Class = Object.getPrototypeOf(Class)) {
      const { options } = Class;
      if (typeof options?.report === "function") return void (await options.report(error, context));
    }
  }
}
