import type { Wire } from "../../live/codec.js";
import { editOf } from "../../live/diff.js";
import { same } from "../../live/patch.js";
import { diffText } from "../../live/text-diff.js";
import type { Connection } from "../connection.js";
import { type Change, edited } from "./change.js";
import { OWN_STATE, type Source, type ViewRunner } from "./view-runner.js";

/** What has happened since the views last ran. */
export interface News {
  readonly sources: ReadonlySet<Source>;
  /** The connections whose state has changed. */
  readonly states: ReadonlySet<Connection>;
  /** Anything may have changed. */
  readonly isAll: boolean;
}

interface Result {
  readonly wire: Wire;
  readonly reads: ReadonlySet<Source>;
}

/** `isCurrent` is false for a client of the first release. */
export type Update = (isCurrent: boolean) => Change;

/** What came of running a view again, for one client, or under `undefined` for all. */
export type Updates = Map<Connection | undefined, Update | { error: unknown }>;

/** One view: the results that its clients have, and what each of those was worked out from. */
export class View {
  readonly name: string;
  readonly isShared: boolean;
  readonly #runner: ViewRunner;
  /** For a shared view, one under `undefined`. After a wake there are none, though clients have theirs. */
  readonly #results = new Map<Connection | undefined, Result>();
  /** All that any result has read, so that other news costs nothing per client. */
  #reads = new Set<Source>();
  /** Some client has a result that is not known here. */
  #isUnknown = false;

  constructor(name: string, isShared: boolean, runner: ViewRunner) {
    this.name = name;
    this.isShared = isShared;
    this.#runner = runner;
  }

  markUnknown(): void {
    this.#isUnknown = true;
  }

  forget(connection: Connection): void {
    this.#results.delete(connection);
  }

  /** There are no clients. */
  release(): void {
    this.#results.clear();
    this.#reads.clear();
    this.#isUnknown = false;
  }

  /** The JSON of the result that a client has. */
  textFor(connection: Connection): string {
    return JSON.stringify(this.#results.get(this.isShared ? undefined : connection)?.wire);
  }

  /**
   * Runs it wherever its result may have changed, and for clients that have none. `emptyResult`
   * stands in for an error, if it is given.
   */
  update(
    news: News,
    clients: Iterable<Connection>,
    joining: readonly Connection[],
    emptyResult: Wire | undefined,
  ): Updates {
    const due = this.#due(news, clients, joining);
    const updates: Updates = new Map();
    if (due.length === 0) return updates;
    if (due.length >= this.#results.size && due.every((one) => this.#results.has(one))) {
      this.#reads = new Set();
    }
    this.#runner.run(this.name, due).forEach((outcome, at) => {
      const { reads } = outcome;
      const connection = due[at];
      const old = this.#results.get(connection)?.wire;
      const wire = "wire" in outcome ? outcome.wire : emptyResult;
      for (const source of reads) this.#reads.add(source);
      if (wire === undefined) {
        this.#results.delete(connection);
        updates.set(connection, outcome as { error: unknown });
        return;
      }
      this.#results.set(connection, { wire, reads });
      if (!same(old, wire)) updates.set(connection, updateOf(old, wire));
    });
    return updates;
  }

  #due(
    { sources, states, isAll }: News,
    clients: Iterable<Connection>,
    joining: readonly Connection[],
  ): (Connection | undefined)[] {
    const isStale = (connection: Connection | undefined): boolean => {
      const reads = this.#results.get(connection)?.reads;
      if (isAll || !reads || (reads.has(OWN_STATE) && states.has(connection as Connection))) {
        return true;
      }
      return overlap(reads, sources);
    };
    const mayConcernAll =
      isAll || (this.#isUnknown && sources.size > 0) || overlap(this.#reads, sources);
    if (mayConcernAll) this.#isUnknown = false;
    if (this.isShared) {
      return (mayConcernAll || joining.length > 0) && isStale(undefined) ? [undefined] : [];
    }
    const known = mayConcernAll
      ? [...clients]
      : [...states].filter((one) => this.#results.has(one));
    return [...new Set([...known.filter(isStale), ...joining])];
  }
}

function overlap(reads: ReadonlySet<Source>, sources: ReadonlySet<Source>): boolean {
  for (const source of sources) if (reads.has(source)) return true;
  return false;
}

function updateOf(old: Wire | undefined, wire: Wire): Update {
  const changes = new Map<boolean, Change>();
  return (isCurrent) => {
    if (!changes.has(isCurrent)) {
      const edit = old === undefined ? old : editOf(old, wire, isCurrent ? diffText : undefined);
      changes.set(isCurrent, edit ? edited(edit) : { whole: JSON.stringify(wire) });
    }
    return changes.get(isCurrent) as Change;
  };
}
