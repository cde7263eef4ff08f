import type { Store } from "../storage/store.js";
import type { Snapshot } from "../values/snapshot.js";

/** In place of a value: there is no such entry or field. */
export const ABSENT: unique symbol = Symbol("absent");

/** A HyperMap entry in memory, as far as it tells who may hold it. Times are on the clock of calls. */
export interface EntryUse {
  readonly value: unknown;
  readonly snapshot: Snapshot | undefined;
  readonly firstUsed: number;
  lastUsed: number;
  /** The last use that may have been by the code of a stream. */
  usedByStream: number;
}

/** Decides which HyperMap entries stay in memory, where their changes are seen. */
export interface EntryKeeper {
  now(): number;
  markUsed(entry: EntryUse): void;
  /** Whether any running call may hold a reference to the entry. */
  isHeld(entry: EntryUse): boolean;
  /** Whether the entry may go to make room, at the cost of the long calls that may hold it. */
  canRevoke(entry: EntryUse): boolean;
  /** Whether an open stream is known to hold it, so that it should be among the last to go. */
  isSurelyHeld(entry: EntryUse): boolean;
  revoke(entry: EntryUse): void;
}

/** What fields and HyperMaps need from the object that they belong to. */
export interface Host {
  readonly store: Store;
  readonly entries: EntryKeeper;
  /** State was read, and may be changed in place. Returns the time on the clock of calls. */
  markUsed(): number;
  /** State was assigned, so no message may leave ahead of the next commit. */
  markAssigned(): void;
}
