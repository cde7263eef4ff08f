import { fault, type HyperError } from "../../error.js";
import { LIMITS } from "../../limits.js";
import { copy, isObject } from "../../values/kinds.js";
import { seal } from "../../values/seal.js";
import { isEqual, restore, type Snapshot, snapshotOf } from "../../values/snapshot.js";
import { explain } from "../../values/storable.js";
import { ABSENT } from "../host.js";
import { ENTRIES, HyperMap } from "../map/hyper-map.js";

/**
 * The values that the constructor gave the fields. A field starts as a copy, since a default may be
 * a constant that other objects share. A write to the default itself would be lost, so it is caught.
 */
export class Defaults {
  readonly values = new Map<string, unknown>();
  readonly #watched: [label: string, value: unknown, snapshot: Snapshot][] = [];

  add(name: string, label: string, value: unknown): void {
    this.values.set(name, value);
    if (value instanceof HyperMap) value[ENTRIES].closed = () => notTheField(label);
    else if (isObject(value)) {
      try {
        const { snapshot } = snapshotOf(value, LIMITS.fieldBytes);
        seal(snapshot);
        this.#watched.push([label, value, snapshot]);
      } catch (error) {
        throw explain(label, value, error);
      }
    }
  }

  /** A frozen field's default is frozen whole, which leaves nothing in it to compare. */
  freeze(name: string): void {
    const watched = this.#watched.find(([, value]) => value === this.values.get(name));
    if (watched && isEqual(watched[1], watched[2])) seal(watched[2], 0);
  }

  copyOf(name: string): unknown {
    const value = this.values.get(name);
    if (!(value instanceof HyperMap)) return copy(value);
    const entries = value[ENTRIES].entriesInMemory().filter(([, entry]) => entry !== ABSENT);
    return new HyperMap(entries.map(([key, entry]) => [key, copy(entry)]));
  }

  /** If defaults were changed, puts them back and throws. */
  check(): void {
    let changed: string | undefined;
    for (const [label, value, snapshot] of this.#watched) {
      if (isEqual(value, snapshot)) continue;
      changed = label;
      restore(snapshot);
    }
    if (changed) throw notTheField(changed);
  }
}

function notTheField(label: string): HyperError {
  return fault(
    "DEFAULT_CHANGED",
    `A reference to the default of ${label} was used in place of the field, which is a copy of it. Take the reference in onStart(), not in the constructor.`,
  );
}
