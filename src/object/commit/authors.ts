import type { Field } from "../../state/fields/field.js";
import { copy, equalsCopy } from "../../values/kinds.js";
import type { Call, Running } from "./running.js";

/** Why the unsaved changes cannot be stored. */
export interface Flaw {
  readonly error: unknown;
  readonly field: Field | undefined;
}

/** The calls that may have made some changes. */
export interface Authorship {
  readonly calls: readonly Call[];
  /** They are known from what was on the stack, and are not just the calls that were running. */
  readonly known: boolean;
}

/** The unsaved changes of one moment, kept so as to tell them from later ones. */
export interface Note extends Authorship {
  readonly time: number;
  readonly copies: ReadonlyMap<Field, unknown>;
  readonly flaw: Flaw | undefined;
  /** It was taken part way through a burst, so later changes may belong with these. */
  readonly isPartial: boolean;
}

/**
 * Knows which calls may have made the changes that are not stored yet. A waiting call can wake and
 * change a value that it holds with no sign, so the answer is every running call, unless the changes
 * were all made while one call was on the stack.
 */
export class Authors {
  readonly #running: Running;
  /** The authors of what was already unsaved when the call on the stack began. */
  #inherited: readonly Call[] = [];
  #note: Note | undefined;

  constructor(running: Running) {
    this.#running = running;
  }

  get note(): Note | undefined {
    return this.#note;
  }

  /** Memory equals storage. */
  markClean(): void {
    this.#note = undefined;
    if (this.#inherited.length > 0) this.#inherited = [];
  }

  /** A call is about to begin on top of changes by these. */
  inherit(calls: readonly Call[]): void {
    this.#inherited = calls;
  }

  /** The authors of the changes to the fields that `changed` lists. */
  of(changed: () => readonly Field[]): Authorship {
    const { current, waiting } = this.#running;
    if (current) return { calls: [...this.#inherited, current], known: true };
    const note = this.#note;
    const isAll =
      note && this.#isIntact(note) && changed().every((field) => note.copies.has(field));
    return isAll ? note : { calls: [...waiting], known: false };
  }

  /** Whether nothing has changed, or even looked at, the fields of the note since. */
  #isIntact({ copies, time }: Note): boolean {
    return [...copies].every(
      ([field, copied]) => field.usedAt <= time && equalsCopy(field.contents(), copied),
    );
  }

  /** The note of a flaw whose changes were made before all others and apart from them. */
  get separateFlaw(): (Note & { flaw: Flaw }) | undefined {
    const note = this.#note;
    return note?.flaw && !note.isPartial && this.#isIntact(note)
      ? { ...note, flaw: note.flaw }
      : undefined;
  }

  /** Notes who made the changes so far. A flaw that stands apart keeps its earlier note. */
  takeNote(changed: readonly Field[], flaw: Flaw | undefined, isPartial: boolean): void {
    if (this.separateFlaw) return;
    const { calls, known } = this.of(() => changed);
    const copies = new Map(changed.map((field) => [field, copy(field.contents())]));
    this.#note = { calls, known, copies, flaw, isPartial, time: this.#running.now };
    this.#running.advance();
  }

  dropNote(): void {
    this.#note = undefined;
  }
}
