import { fault, type HyperError } from "../../error.js";
import { encodeOr, type Wire } from "../../live/codec.js";
import { expandHyperMap } from "../../object/extension/changes.js";
import { type Extension, isThenable } from "../../object/extension.js";
import type { Connection } from "../connection.js";

// Beside the names of fields and `USER_DATA`, a view can depend on these.
export const OWN_STATE: unique symbol = Symbol("its connection's state");
export const ANY_STATE: unique symbol = Symbol("another connection's state");
export const MEMBERS: unique symbol = Symbol("who is connected");

export type Source = string | symbol;

/** One run of a view. */
export type Outcome = { readonly reads: Set<Source> } & ({ wire: Wire } | { error: unknown });

interface Running {
  readonly name: string;
  readonly connection: Connection | undefined;
  readonly reads: Set<Source>;
  /** It tried to write, and may have caught the error. */
  refusal?: HyperError;
}

/** Runs views, sees what they read, and keeps them from changing anything. */
export class ViewRunner {
  readonly #core: Extension;
  #running: Running | undefined;
  /** The lists of connections that this run has asked for, by tag. No view can change them. */
  readonly #lists = new Map<string | undefined, Connection[]>();

  constructor(core: Extension) {
    this.#core = core;
  }

  /** The view that is running. */
  get current(): string | undefined {
    return this.#running?.name;
  }

  readonly read = (source: Source): void => void this.#running?.reads.add(source);

  /** The connections with a tag, found once for all the clients that a view runs for. */
  readMembers(tag: string | undefined, find: () => Connection[]): Connection[] {
    this.read(MEMBERS);
    const list = this.#lists.get(tag) ?? find();
    this.#lists.set(tag, list);
    return [...list];
  }

  readState(connection: Connection): void {
    this.read(connection === this.#running?.connection ? OWN_STATE : ANY_STATE);
  }

  readonly refuseWrite = (): never => {
    const running = this.#running as Running;
    running.refusal ??= this.#readOnly(running.name);
    throw running.refusal;
  };

  #readOnly(name: string): HyperError {
    return fault(
      "READ_ONLY",
      `The view ${this.#core.className}.${name} changed state, and that was undone. A view may only read: copy a list before you sort it.`,
      { status: 500 },
    );
  }

  /** Runs a view for each of these connections, or a shared one for `undefined`. */
  run(name: string, connections: readonly (Connection | undefined)[]): Outcome[] {
    const outcomes = connections.map((connection) => this.#runOne(name, connection));
    this.#lists.clear();
    const reads = new Set<Source>();
    for (const outcome of outcomes) for (const source of outcome.reads) reads.add(source);
    // One comparison covers them all. Only if that finds a change is each run again, alone.
    if (!this.#core.changes.undoWatched(reads)) return outcomes;
    if (outcomes.length === 1) return [{ reads, error: this.#readOnly(name) }];
    return connections.flatMap((connection) => this.run(name, [connection]));
  }

  #runOne(name: string, connection: Connection | undefined): Outcome {
    const core = this.#core;
    const reads = new Set<Source>();
    const running: Running = { name, connection, reads };
    this.#running = running;
    try {
      const wire = core.changes.watch(this, () => this.#encode(name, connection));
      return running.refusal ? { reads, error: running.refusal } : { reads, wire };
    } catch (error) {
      return { reads, error };
    } finally {
      this.#running = undefined;
    }
  }

  #encode(name: string, connection: Connection | undefined): Wire {
    const { object, className } = this.#core;
    const result = Reflect.apply(Reflect.get(object, name), object, connection ? [connection] : []);
    if (isThenable(result)) {
      result.then(undefined, () => {});
      throw fault("BAD_CONFIG", `The view ${className}.${name} must not be async.`);
    }
    return encodeOr(unsendable, `${name}()`, expandHyperMap(`${name}()`, result), -1);
  }
}

function unsendable(found: string): HyperError {
  return fault("UNSENDABLE", `Cannot send ${found}. Return plain data from a view.`);
}
