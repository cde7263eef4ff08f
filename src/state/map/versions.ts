import type { Snapshot } from "../../values/snapshot.js";

/** What happened to one entry. A snapshot is `null` where the map had no such entry. */
export interface WrittenEntry {
  readonly key: string;
  /** Undefined if the entry was deleted without being read. */
  readonly before: Snapshot | null | undefined;
  readonly after: Snapshot | null;
}

/**
 * A HyperMap as one commit left it. Each version points to the next, and the map keeps only its
 * newest. So whoever holds an old one can find all that has changed since, and when nobody does,
 * the changes are garbage.
 */
export interface MapVersion {
  /** Names this version for code that must not keep it, and with it all later ones, in memory. */
  readonly id: symbol;
  readonly size: number;
  readonly next?: { readonly changes: readonly WrittenEntry[]; readonly version: MapVersion };
}
