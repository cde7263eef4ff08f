import { LIMITS } from "../../limits.js";
import { encode } from "../../live/codec.js";
import { diffText } from "../../live/text-diff.js";
import { expandHyperMap, type FieldSnapshot } from "../../object/extension/changes.js";
import type { Extension } from "../../object/extension.js";
import { type Change, edited, type Slot } from "./change.js";
import { changesOfEntries } from "./entry-diff.js";
import { changeOfParts } from "./part-diff.js";
import { textOf } from "./part-wire.js";

/** Text up to this long is kept for the next client that joins, as after a deploy they all do. */
const MOST_KEPT = 2 * 1024 * 1024;

/** A field as the clients have it. */
interface Held extends FieldSnapshot {
  /** The value in memory, with a HyperMap as a Map. */
  readWhole(): unknown;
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
    this.#held = undefined;
  }

  #find(known: Map<string, Held>, changed?: ReadonlySet<string>): Map<string, Held> {
    const all = new Map<string, Held>();
    for (const name of this.#core.options().sync) {
      const held = (changed?.has(name) ? undefined : known.get(name)) ?? this.#take(name);
      if (held) all.set(name, held);
    }
    return all;
  }

  #take(name: string): Held | undefined {
    const { object, className, changes } = this.#core;
    const snapshot = changes.snapshot(name);
    const readWhole = (): unknown =>
      expandHyperMap(`${className}.${name}`, Reflect.get(object, name));
    return snapshot && { ...snapshot, readWhole };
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

  /**
   * Moves on to the last commit. Gives undefined if that is no change for the clients. Each field is
   * compared alone, so an item that has moved to another field is sent whole.
   */
  update(changed: ReadonlySet<string>, offset: number): FieldSlots | undefined {
    if (!this.#core.options().sync.some((name) => changed.has(name))) return undefined;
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
  const text =
    held.text ??
    // Each entry of a HyperMap may be as deep as a field.
    (held.part ? textOf(held.part) : JSON.stringify(encode(held.readWhole(), -1)));
  if (text.length <= MOST_KEPT) held.text = text;
  return text;
}

function changeOf(was: Held | undefined, held: Held, isCurrent: boolean): Change | undefined {
  const { part, version } = held;
  if (part && was?.part) return changeOfParts(was.part, part, isCurrent ? diffText : undefined);
  // Past the limit, reading it whole gives the error that says so.
  if (isCurrent && version && was?.version && version.size <= LIMITS.mapReadEntries) {
    const changes = changesOfEntries(was.version, version);
    if (changes) return changes.length > 0 ? edited(["entries", changes]) : undefined;
  }
  return { whole: wholeText(held) };
}
