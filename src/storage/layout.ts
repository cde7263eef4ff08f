import { fault } from "../error.js";
import { LIMITS } from "../limits.js";

// Where everything is stored. docs/format.md describes the same layout for readers of the data.

/** What an object's data has until it stores an instance of a registered class. */
export const FIRST_FORMAT = 1;
/** The newest that this release reads: the first, with instances. */
export const FORMAT = 2;

/** Starts every key of the library's but `persisted`. */
export const PREFIX = "__hyper:";
/** The first key after all those with the prefix. */
export const PREFIX_END = "__hyper;";
export const NAMES_KEY = "persisted";
export const META_KEY = `${PREFIX}meta`;
export const PAGES = `${PREFIX}page:`;
export const RECEIPTS = `${PREFIX}receipt:`;
/** Lists that order receipts by age. Each is pruned alone, so that none pushes out another's. */
export const RECEIPT_LISTS = {
  once: `${PREFIX}order:`,
  retry: `${PREFIX}order-retry:`,
  client: `${PREFIX}order-client:`,
} as const;
/** The managed field that holds a Scheduler's jobs. */
export const JOBS = `${PREFIX}jobs`;
/** The managed field with a room's name, for a wake on an id that has none. */
export const ROOM_NAME = `${PREFIX}room`;
/** The managed field with the time of a class's own alarm, while that shares the platform's. */
export const OWN_ALARM = `${PREFIX}alarm`;
/** The managed field that holds waiting messages. It outlives `destroy` and `reset`. */
export const OUTBOX = `${PREFIX}outbox`;
/** There, messages are under their numbers. This key has the largest number that has left. */
export const LAST_MESSAGE = "last";
/** Starts the name of the managed field with what a Listing last sent. */
export const LISTED = `${PREFIX}listed:`;
/** Starts the key of what a receiver knows of each sender. These outlive `destroy` and `reset`. */
export const SENDERS = `${PREFIX}sender:`;
/** A key that never has a row. Deleting it holds messages back, as any write does. */
export const HOLD_KEY = `${PREFIX}hold`;
/** The key of an import's record, and the start of the keys of its pieces. They are not data. */
export const STAGING = `${PREFIX}import`;
/** The ranges of keys that are data. An object with only staging, or what outlives `destroy`, has none. */
export const DATA_RANGES: readonly { start?: string; end?: string }[] = [
  { end: STAGING },
  { start: `${STAGING};`, end: OUTBOX },
  { start: `${OUTBOX}\0`, end: `${PAGES}"${OUTBOX}"` },
  { start: `${PAGES}"${OUTBOX}#`, end: SENDERS },
  { start: `${PREFIX}sender;` },
];
/** Where `durable-utils` keeps the id of its last migration. */
export const DURABLE_UTILS_KEY = "__sql_migrations_lastID";
/** The property that tells an index or a HyperMap's head from a field's own value. */
export const KIND = `${PREFIX}kind` as const;

export interface Meta {
  format: number;
  /** The id of the last migration that ran. */
  migrated?: number;
  /** Fields were first stored in the shape that this migration gives them. */
  shape?: number;
  /** While the step `migrated` still has entries, jobs or messages to convert. */
  converting?: Progress;
}

/** The field that a migration is converting, and the last key that is done. */
export interface Progress {
  readonly field: string;
  readonly after?: string;
}

/** A run of a large value's items. */
export interface PageRow {
  id: number;
  count: number;
  items: unknown[];
  /** Marks the instances among the items. */
  tag?: string;
}

/** A small field that holds instances. */
export interface PackedRow {
  [KIND]: "Packed";
  size: number;
  tag: string;
  value: unknown;
}

/** A large value, as the ids of its pages and of the indexes of its large items. */
export interface IndexRow {
  [KIND]: string;
  id: number;
  parts: number[];
  /** On a field's top index: about how large the field is. */
  size?: number;
}

export interface MapRow {
  [KIND]: "HyperMap";
  id: string;
  entries: number;
}

export function isMarked(row: unknown): row is IndexRow | MapRow | PackedRow {
  return typeof row === "object" && row !== null && Object.hasOwn(row, KIND);
}

export function fieldKey(name: string): string {
  return name === NAMES_KEY ? `${PREFIX}field:${name}` : name;
}

/** The quotes keep one field's prefix from being the start of another's. */
export function pagePrefix(name: string): string {
  return PAGES + JSON.stringify(name);
}

export function mapPrefix(id: string): string {
  return `${PREFIX}map:${id}:`;
}

export function isLibraryKey(key: string): boolean {
  return key === NAMES_KEY || key.startsWith(PREFIX);
}

/** Refuses text that cannot be part of a key. Storage would merge lone surrogates into one. */
export function checkKey(what: string, key: unknown): asserts key is string {
  if (typeof key !== "string" || !key.isWellFormed()) {
    throw fault("BAD_REQUEST", `${what} must be a string of well-formed Unicode.`);
  }
  if (key.length > LIMITS.keyLength) {
    throw fault("TOO_LARGE", `${what} is longer than ${LIMITS.keyLength} characters.`);
  }
}
