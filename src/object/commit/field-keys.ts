import { fault } from "../../error.js";
import { LIMITS } from "../../limits.js";
import type { Field } from "../../state/fields/field.js";
import { asFieldValue } from "../../state/fields/fields.js";
import { ABSENT } from "../../state/host.js";
import { expandHyperMap, HyperMap } from "../../state/map/hyper-map.js";
import { isLibraryKey, PREFIX, PREFIX_END } from "../../storage/layout.js";
import { copy } from "../../values/kinds.js";
import { record } from "../../values/snapshot.js";
import { explain } from "../../values/storable.js";
import type { Parts } from "../parts.js";

// What the user's storage calls do with a key that belongs to a field or to the library.

type Entry = [key: string, value: unknown];

export function findField(host: Parts, key: unknown): Field | undefined {
  const name = String(key);
  return name.startsWith(PREFIX) ? undefined : host.loader.fields.find(name);
}

/** A copy, as storage would give. */
export function readField(host: Parts, field: Field): unknown {
  const value = field.read();
  const isStored = value !== ABSENT && !host.members.isUnstored(value);
  return isStored ? copy(expandHyperMap(field.label, value)) : undefined;
}

/**
 * Applies the entries whose keys are fields, deleting for ABSENT, and commits. Returns the other
 * entries, and how many of those fields existed. If one entry is refused, none is applied.
 */
export function writeFields(
  host: Parts,
  entries: [unknown, unknown][],
): { rest: Entry[]; existed: number } {
  const { commits, store, loader, lifecycle, migrations } = host;
  store.watcher?.refuseWrite();
  const inTransaction = store.undo.innermost("platform") !== undefined;
  const rest: Entry[] = [];
  const changes = new Map<Field, unknown>();
  for (const [key, value] of entries) {
    const field = findField(host, key);
    if (!field) refuseLibraryKey(key);
    else if (inTransaction && field.read() instanceof HyperMap) {
      const message = `A storage transaction cannot replace ${field.label}, a HyperMap. Use this.transaction().`;
      throw fault("IN_TRANSACTION", message);
    }
    // The platform has its own rules for `undefined`, and none of them writes.
    if (!field || value === undefined) rest.push([key as string, value]);
    else changes.set(field, value === ABSENT || value === field.value ? value : own(field, value));
  }
  // The platform would refuse such a value only after the fields had changed.
  if (changes.size > 0) structuredClone(rest.filter(([, value]) => value !== ABSENT));
  let existed = 0;
  for (const [field, value] of changes) {
    if (field.value !== ABSENT) existed++;
    if (inTransaction) {
      const before = field.read();
      store.undo.add(() => field.hold(before));
    }
    field.hold(value);
  }
  if (changes.size > 0 && !inTransaction) commits.now("code");
  if (rest.length > 0) {
    store.beforeUserWrite(rest.map(([key]) => key));
    if (!loader.isLoaded) store.noteIfEmpty();
    if (lifecycle.isCreated && rest.some(([, value]) => value !== ABSENT)) migrations.storeMark();
    commits.markUserWrite();
  }
  return { rest, existed };
}

/** The ranges to list in place of one, in order, so as to step over the library's rows. */
export function rangesToList<T extends SyncKvListOptions>(host: Parts, options: T): T[] {
  const { start, startAfter, end, reverse } = options;
  const { store, commits } = host;
  // A listing shows a field only if it has a row.
  commits.now("code", { inTransaction: store.sqlite });
  // One row more than the limit, in case `persisted` is among them.
  const base =
    options.limit && options.limit > 0 ? { ...options, limit: options.limit + 1 } : options;
  const below = end !== undefined && end < PREFIX ? base : { ...base, end: PREFIX };
  const startsAbove = (start ?? startAfter ?? "") >= PREFIX_END;
  const above = startsAbove ? base : { ...base, start: PREFIX_END, startAfter: undefined };
  return reverse ? [above, below] : [below, above];
}

/** What those ranges gave, with each field's value in place of its first row. */
export function listedRows(host: Parts, rows: Entry[], limit = Infinity): Entry[] {
  return rows
    .filter(([key]) => findField(host, key) || !isLibraryKey(key))
    .slice(0, limit)
    .map(([key, row]) => {
      const field = findField(host, key);
      return [key, field ? readField(host, field) : row];
    });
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
  return asFieldValue(field, copy(value));
}
