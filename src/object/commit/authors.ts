import type { Field } from "../../state/fields/field.js";
import { equalsCopy } from "../../values/kinds.js";
import { outlineOf } from "../../values/outline.js";
import type { Call, Running } from "./running.js";

/** Unsaved changes that must be stored together or undone together. */
export interface ChangeSet {
  /** Each field. One that outlasts a commit has an outline of its contents, to tell later changes. */
  readonly fields: Map<Field, unknown[] | undefined>;
  /** The calls that may have made them. */
  readonly authors: readonly Call[];
  /** They were all made while their call was on the stack. */
  readonly isCertain: boolean;
  /** Set when a commit first meets a value in them that it cannot store. */
  refused?: { field: Field; suspects: readonly Call[]; isCertain: boolean } | undefined;
}

/**
 * Knows which calls may have made the changes that are not stored yet.
 *
 * A waiting call can wake and change a value that it holds, with no sign. So a change may be any
 * running call's, unless it was made while one call was on the stack, before its first `await`.
 * Mostly each commit stores all there is, and nothing is noted here. When changes must stay unsaved
 * while other calls run, they are noted as sets, so that one call's can be stored without another's.
 */
export class Authors {
  sets: readonly ChangeSet[] = [];
  /** The call that opened the transaction that is open, if that is known. No other runs in it. */
  transactionOpener: Call | undefined;
  readonly #running: Running;

  constructor(running: Running) {
    this.#running = running;
  }

  /** A set, with no fields yet, for what has changed since the last commit or `attribute`. */
  newest(requester?: Call): ChangeSet {
    const { current, waiting } = this.#running;
    const known = this.transactionOpener ?? (current?.origin === "object" ? undefined : current);
    const others = [...waiting].filter((call) => !known || call.start >= known.start);
    const authors = new Set([known, ...others, current, requester].filter((call) => !!call));
    return { fields: new Map(), authors: [...authors], isCertain: current !== undefined };
  }

  /** Brings the sets up to date, given all the fields that differ from storage. */
  attribute(changed: readonly Field[], requester?: Call): void {
    const fresh = new Set(changed);
    for (const [field, outline] of this.sets.flatMap((set) => [...set.fields])) {
      if (!outline || equalsCopy(outlineOf(field.contents()), outline)) fresh.delete(field);
      else fresh.add(field);
    }
    if (fresh.size === 0) return;
    const newest = this.newest(requester);
    for (const field of fresh) newest.fields.set(field, undefined);
    const { current } = this.#running;
    // New changes stand apart from a set only if their call is known, and never looked at its fields.
    const isJoined = ({ authors, fields }: ChangeSet): boolean =>
      current?.origin !== "outside" ||
      authors.includes(current) ||
      [...fields.keys()].some((field) => fresh.has(field) || field.usedAt >= current.start);
    this.join([...this.sets.filter(isJoined), newest]);
  }

  /** Call it as a commit ends. An outline is several times its field's size, so none is made sooner. */
  outline(): void {
    for (const { fields } of this.sets) {
      for (const [field, outline] of fields)
        fields.set(field, outline ?? outlineOf(field.contents()));
    }
  }

  except(sets: readonly ChangeSet[]): ChangeSet[] {
    return this.sets.filter((set) => !sets.includes(set));
  }

  /** Puts one set in the place of these. */
  join(sets: readonly ChangeSet[]): ChangeSet {
    const joined: ChangeSet = {
      fields: new Map(sets.flatMap((set) => [...set.fields])),
      authors: [...new Set(sets.flatMap((set) => set.authors))],
      isCertain: sets.every((set) => set.isCertain),
      refused: sets.find((set) => set.refused)?.refused,
    };
    this.sets = [...this.except(sets), joined];
    return joined;
  }

  /** The authors, and any call that one of them may be a part of: raw RPC looks like an inner call. */
  withParents({ authors }: ChangeSet): readonly Call[] {
    const areApart = authors.every((call) => call.origin === "outside" || call.isPart);
    return areApart ? authors : [...new Set([...authors, ...this.#running.waiting])];
  }
}
