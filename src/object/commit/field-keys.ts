import { fault } from "../../error.js";
import { LIMITS } from "../../limits.js";
import type { Field } from "../../state/fields/field.js";
import { type Fields, incoming } from "../../state/fields/fields.js";
import { ABSENT } from "../../state/host.js";
import { expandHyperMap, HyperMap } from "../../state/map/hyper-map.js";
import { isLibraryKey, PREFIX, PREFIX_END } from "../../storage/layout.js";
import type { Store } from "../../storage/store.js";
import { copy } from "../../values/kinds.js";
import { record } from "../../values/snapshot.js";
import { explain } from "../../values/storable.js";
import type { Commits } from "./commits.js";

export interface KeyHost {
  readonly store: Store;
  readonly commits: Commits;
  fields(): Fields;
  /** User code is about to put a key or a row. */
  beforeUserData(): void;
}

/** What the user's storage calls do with a key that belongs to a field or to the library. */
export class FieldKeys {
  /** While one of the user's storage transactions is open: how to take back its puts and deletes. */
  #undo: (() => void)[] | undefined;
  readonly #host: KeyHost;

  constructor(host: KeyHost) {
    this.#host = host;
  }

  /** Starts to log puts and deletes for one of the user's transactions. Call the result at its end. */
  beginTransaction(): (rolledBack: boolean) => void {
    const outer = this.#undo;
    const undo: (() => void)[] = [];
    this.#undo = undo;
    return (rolledBack) => {
      this.#undo = outer;
      if (rolledBack) for (const step of undo.reverse()) step();
      else outer?.push(...undo);
      if (!outer && undo.length > 0) this.#host.commits.commit();
    };
  }

  find(key: unknown): Field | undefined {
    const name = String(key);
    return name.startsWith(PREFIX) ? undefined : this.#host.fields().find(name);
  }

  /** A copy, as storage would give. */
  read(field: Field): unknown {
    const value = field.read();
    const isStored = value !== ABSENT && !this.#host.fields().host.isUnstored(value);
    return isStored ? copy(expandHyperMap(field.label, value)) : undefined;
  }

  /**
   * Applies the entries whose keys are fields, deleting for ABSENT, and commits. Returns the other
   * entries, and how many of those fields existed. If one entry is refused, none is applied.
   */
  write(entries: [unknown, unknown][]): { rest: [string, unknown][]; existed: number } {
    this.#host.store.watcher?.refuseWrite();
    const rest: [string, unknown][] = [];
    const changes = new Map<Field, unknown>();
    for (const [key, value] of entries) {
      const field = this.find(key);
      if (!field) refuseLibraryKey(key);
      else if (this.#undo && field.read() instanceof HyperMap) {
        const message = `A storage transaction cannot replace ${field.label}, a HyperMap. Use this.transaction().`;
        throw fault("IN_TRANSACTION", message);
      }
      // The platform has its own rules for `undefined`, and none of them writes.
      if (!field || value === undefined) rest.push([key as string, value]);
      else
        changes.set(field, value === ABSENT || value === field.value ? value : own(field, value));
    }
    // The platform would refuse such a value only after the fields had changed.
    if (changes.size > 0) structuredClone(rest.filter(([, value]) => value !== ABSENT));
    let existed = 0;
    for (const [field, value] of changes) {
      if (field.value !== ABSENT) existed++;
      if (this.#undo) {
        const before = field.read();
        this.#undo.push(() => field.hold(before));
      }
      field.hold(value);
    }
    const { commits, store } = this.#host;
    if (changes.size > 0 && !this.#undo) commits.commit();
    if (rest.length > 0) {
      store.beforeUserWrite(rest.map(([key]) => key));
      if (rest.some(([, value]) => value !== ABSENT)) this.#host.beforeUserData();
      commits.userWrote();
    }
    return { rest, existed };
  }

  /** The ranges to list in place of one, in order, so as to step over the library's rows. */
  ranges<T extends SyncKvListOptions>(options: T): T[] {
    const { start, startAfter, end, reverse } = options;
    const { store, commits } = this.#host;
    // A listing shows a field only if it has a row.
    if (store.sqlite) commits.flush();
    else commits.commit();
    // One row more than the limit, in case `persisted` is among them.
    const base =
      options.limit && options.limit > 0 ? { ...options, limit: options.limit + 1 } : options;
    const below = end !== undefined && end < PREFIX ? base : { ...base, end: PREFIX };
    const startsAbove = (start ?? startAfter ?? "") >= PREFIX_END;
    const above = startsAbove ? base : { ...base, start: PREFIX_END, startAfter: undefined };
    return reverse ? [above, below] : [below, above];
  }

  /** What those ranges gave, with each field's value in place of its first row. */
  listed(rows: [string, unknown][], limit = Infinity): [string, unknown][] {
    return rows
      .filter(([key]) => this.find(key) || !isLibraryKey(key))
      .slice(0, limit)
      .map(([key, row]) => {
        const field = this.find(key);
        return [key, field ? this.read(field) : row];
      });
  }
}

export function refuseLibraryKey(key: unknown): void {
  if (!isLibraryKey(String(key))) return;
  throw fault("FORBIDDEN", `The storage key ${key} is reserved for hyper-durable. Use another.`);
}

/** A copy for the field to keep, since a put takes the value as it is at that moment. */
function own(field: Field, value: unknown): unknown {
  if (value instanceof HyperMap) return value;
  try {
    if (record(value, [], 2 * LIMITS.fieldBytes) > 2 * LIMITS.fieldBytes) {
      throw fault("TOO_LARGE", `Cannot store ${field.label}: it is too large. Use a HyperMap.`);
    }
  } catch (error) {
    throw explain(field.label, value, error);
  }
  return incoming(field, copy(value));
}
