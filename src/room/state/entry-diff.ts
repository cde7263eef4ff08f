import { editOf } from "../../live/diff.js";
import { type EntryChange, same } from "../../live/patch.js";
import { diffText } from "../../live/text-diff.js";
import type { MapVersion, WrittenEntry } from "../../object/extension/changes.js";
import { wireOf } from "./part-wire.js";

/**
 * How a HyperMap changed from one commit to another, or undefined if it was replaced. Each key is
 * compared alone, so a value that has moved to another key is sent whole.
 */
export function changesOfEntries(old: MapVersion, now: MapVersion): EntryChange[] | undefined {
  const written = new Map<string, WrittenEntry>();
  for (let at = old; at !== now; at = at.next.version) {
    if (!at.next) return undefined;
    for (const entry of at.next.changes) {
      const first = written.get(entry.key) ?? entry;
      written.set(entry.key, { ...entry, before: first.before });
    }
  }
  return [...written.values()].flatMap(changeOfEntry);
}

/** One change, or none if the entry ended as it began. */
function changeOfEntry({ key, before, after }: WrittenEntry): EntryChange[] {
  if (after === null) return before === null ? [] : [[key]];
  const wire = wireOf(after);
  const old = before ? wireOf(before) : undefined;
  if (same(old, wire)) return [];
  const edit = old === undefined ? undefined : editOf(old, wire, diffText);
  return [[key, edit ? [0, ...edit] : [wire]]];
}
