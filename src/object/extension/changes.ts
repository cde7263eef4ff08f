import type { Field } from "../../state/fields/field.js";
import type { MapVersion } from "../../state/map/versions.js";
import type { Part } from "../../state/pages/parts.js";
import type { Watcher } from "../../storage/store.js";
import type { Core } from "../core.js";

export { expandHyperMap } from "../../state/map/hyper-map.js";
export type { MapVersion, WrittenEntry } from "../../state/map/versions.js";
export { type Index, isIndex, type Part, partsById } from "../../state/pages/parts.js";
export { USER_DATA } from "../../storage/store.js";

/** A field as one commit left it: the snapshot of a plain value, or the version of a HyperMap. */
export type FieldSnapshot = Readonly<{ part: Part | undefined; version: MapVersion | undefined }>;

/** What the commits have stored. A plug-in's `committed` and `settled` tell when to look. */
export interface Changes {
  /** Whether the object has a stored field of this name, even one that is deleted for now. */
  isField(name: string): boolean;
  /** The field at the last commit, unless it has no value that is stored. This loads it. */
  snapshot(name: string): FieldSnapshot | undefined;
  /** The fields that storage has. A new set takes its place whenever one is added or deleted. */
  storedNames(): ReadonlySet<string> | undefined;
  /** Grows whenever user code may have written SQL or a key of its own. */
  userWrites(): number;
  /** Grows whenever fields are taken back to the last commit. */
  rollBacks(): number;
  /** The id of the last migration that ran. */
  migrated(): number | undefined;
  /** Runs `work`, telling `watcher` what it reads and keeping it from writing to storage. */
  watch<T>(watcher: Watcher, work: () => T): T;
  /**
   * After `watch`: if that code assigned any field, or edited one that it `read`, goes back to the
   * last commit and returns true. No call hears of it, so use it only when all else is committed.
   */
  undoWatched(read: ReadonlySet<unknown>): boolean;
  /** Has a commit follow before the object's code next waits. */
  commitSoon(): void;
  /** Commits, unless a transaction is open. It throws at nobody. */
  commitNow(): void;
}

export function changesOf(core: Core): Changes {
  const { store, loader } = core;
  const find = (name: string): Field | undefined => {
    const field = loader.fields.find(name);
    return field?.holder === core.object ? field : undefined;
  };
  return {
    isField: (name) => find(name) !== undefined,
    snapshot(name) {
      const field = find(name);
      if (!field?.isVisible) return undefined;
      field.read();
      return { part: field.last.part, version: field.last.entries?.version };
    },
    storedNames: () => store.names,
    userWrites: () => core.commits.listeners.userWrites,
    rollBacks: () => loader.fields.rollBacks,
    migrated: () => store.meta.migrated,
    watch(watcher, work) {
      store.watcher = watcher;
      try {
        return work();
      } finally {
        store.watcher = undefined;
      }
    },
    undoWatched(read) {
      try {
        if (!loader.fields.anyChanged(read)) return false;
      } catch {
        // It added a field under a name that no field may have.
      }
      loader.fields.rollBack();
      return true;
    },
    commitSoon: () => core.commits.soon(),
    commitNow: () => core.commits.now("nobody"),
  };
}
