/**
 * Takes one piece of bookkeeping back. One that must read storage first gives a promise of the
 * function that finishes the job.
 */
type UndoStep = () => unknown;

/** A transaction that is open: `this.transaction()` and its kin, or the platform's own. */
export interface OpenTransaction {
  readonly kind: "library" | "platform";
  readonly steps: UndoStep[];
  /** A commit inside it was refused, so it must not succeed even if that error was caught. */
  failure?: { error: unknown };
}

/**
 * The stack of open transactions. The platform rolls back rows, and this rolls back what the
 * library believes about them, such as which snapshot of a field is the stored one.
 */
export class UndoLog {
  readonly #open: OpenTransaction[] = [];

  /** Whether what is written now may yet be taken back. */
  get isOpen(): boolean {
    return this.#open.length > 0;
  }

  get outermost(): OpenTransaction | undefined {
    return this.#open[0];
  }

  get top(): OpenTransaction | undefined {
    return this.#open.at(-1);
  }

  innermost(kind: OpenTransaction["kind"]): OpenTransaction | undefined {
    return this.isOpen ? this.#open.findLast((open) => open.kind === kind) : undefined;
  }

  add(step: UndoStep): void {
    this.top?.steps.push(step);
  }

  begin(kind: OpenTransaction["kind"]): OpenTransaction {
    const transaction: OpenTransaction = { kind, steps: [] };
    this.#open.push(transaction);
    return transaction;
  }

  /** Its steps pass to the transaction around it, which may still roll back. */
  commit(transaction: OpenTransaction): void {
    if (this.#close(transaction)) for (const step of transaction.steps) this.add(step);
  }

  async rollBack(transaction: OpenTransaction): Promise<void> {
    if (!this.#close(transaction)) return;
    const results = transaction.steps.toReversed().map((step) => step());
    // Reads end in any order, and what they put back must go in this one.
    const reads = results.filter((result) => result instanceof Promise);
    for (const finish of await Promise.all(reads)) finish();
  }

  #close(transaction: OpenTransaction): boolean {
    const at = this.#open.indexOf(transaction);
    return at >= 0 && this.#open.splice(at, 1).length > 0;
  }
}
