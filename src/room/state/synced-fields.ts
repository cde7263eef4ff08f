import { LIMITS } from "../../limits.js";
import { encode, type Wire } from "../../live/codec.js";
import { editOf } from "../../live/diff.js";
import { type EntryChange, same } from "../../live/patch.js";
import { diffText } from "../../live/text-diff.js";
import type { Extension } from "../../object/extension.js";
import type { Committed, Field } from "../../state/fields/field.js";
import { ABSENT } from "../../state/host.js";
import { portable } from "../../state/map/hyper-map.js";
import type { Shelf } from "../../state/map/shelf.js";
import { type Change, edited, type Slot } from "./change.js";
import { changeOfParts } from "./part-diff.js";
import { textOf, wireOf } from "./part-wire.js";

/** Text up to this long is kept for the next client that joins, as after a deploy they all do. */
const MOST_KEPT = 2 * 1024 * 1024;

/** A field as the clients have it. */
interface Held {
  readonly field: Field;
  readonly last: Committed;
  text?: string;
}

/** The fields' part of a patch. `isCurrent` is false for a client of the first release. */
export type FieldSlots = (isCurrent: boolean) => Slot[];

/** Knows which commit of each `sync` field the clients have. Use it while memory equals storage. */
export class SyncedFields {
  readonly #core: Extension;
  #held: Map<string, Held> | undefined;

  constructor(core: Extension) {
    this.#core = core;
  }

  /** Takes it that the clients have the last commit. */
  hold(): Map<string, Held> {
    this.#held ??= this.#find(new Map());
    return this.#held;
  }

  /** There are no clients. */
  release(): void {
    for (const { last } of this.#held?.values() ?? []) {
      if (last.shelf) last.shelf.journal = undefined;
    }
    this.#held = undefined;
  }

  #find(known: Map<string, Held>, changed?: ReadonlySet<string>): Map<string, Held> {
    const all = new Map<string, Held>();
    for (const name of this.#core.options.sync) {
      const kept = changed?.has(name) ? undefined : known.get(name);
      const field = kept?.field ?? this.#core.field(name);
      if (kept) all.set(name, kept);
      else if (field?.isVisible) {
        field.read();
        const { last } = field;
        if (last.shelf) last.shelf.journal ??= new Map();
        all.set(name, { field, last });
      }
    }
    return all;
  }

  /** The JSON of each field. */
  texts(): [name: string, text: string][] {
    return [...this.hold()].map(([name, held]) => [name, wholeText(held)]);
  }

  /** The slots of a patch that changes no field, after `offset` others. */
  unchanged(offset: number): Slot[] {
    return [...this.hold().keys()].map((name, at) => ({
      name,
      from: offset + at,
      change: undefined,
    }));
  }

  /** Moves on to the last commit. Gives undefined if that is no change for the clients. */
  update(changed: ReadonlySet<string>, offset: number): FieldSlots | undefined {
    if (!this.#core.options.sync.some((name) => changed.has(name))) return undefined;
    const old = this.hold();
    const places = [...old.keys()];
    const next = this.#find(old, changed);
    this.#held = next;
    const slots = [...next].map(([name, held]): Slot => {
      const was = old.get(name);
      const change = was === held ? undefined : changeOf(was, held, true);
      return { name, from: was && offset + places.indexOf(name), change };
    });
    if (slots.length === old.size && !slots.some((slot) => slot.change)) return undefined;
    const forFirstRelease = (slot: Slot): Slot => {
      const held = next.get(slot.name) as Held;
      return slot.change ? { ...slot, change: changeOf(old.get(slot.name), held, false) } : slot;
    };
    let older: Slot[] | undefined;
    return (isCurrent) => {
      if (!isCurrent) older ??= slots.map(forFirstRelease);
      return isCurrent ? slots : (older as Slot[]);
    };
  }
}

function wholeText(held: Held): string {
  const { field, last } = held;
  const text =
    held.text ??
    // Each entry of a HyperMap may be as deep as a field.
    (last.part
      ? textOf(last.part)
      : JSON.stringify(encode(portable(field.label, field.value), -1)));
  if (text.length <= MOST_KEPT) held.text = text;
  return text;
}

function changeOf(was: Held | undefined, held: Held, isCurrent: boolean): Change | undefined {
  const { part, shelf } = held.last;
  if (part && was?.last.part) {
    return changeOfParts(was.last.part, part, isCurrent ? diffText : undefined);
  }
  // Past the limit, reading it whole gives the error that says so.
  if (isCurrent && shelf && shelf === was?.last.shelf && shelf.size <= LIMITS.mapReadEntries) {
    const changes = takeChanges(shelf);
    return changes.length > 0 ? edited(["entries", changes]) : undefined;
  }
  shelf?.journal?.clear();
  return { whole: wholeText(held) };
}

function takeChanges(shelf: Shelf): EntryChange[] {
  const changes: EntryChange[] = [];
  for (const [key, stored] of shelf.journal ?? []) {
    const value = shelf.get(key);
    if (value === ABSENT) {
      if (stored !== ABSENT) changes.push([key]);
      continue;
    }
    const wire = encode(value);
    const old: Wire | undefined = Array.isArray(stored) ? wireOf(stored) : undefined;
    if (same(old, wire)) continue;
    const edit = old === undefined ? undefined : editOf(old, wire, diffText);
    changes.push([key, edit ? [0, ...edit] : [wire]]);
  }
  shelf.journal?.clear();
  return changes;
}
