import { checkInteger } from "../../error.js";
import { checkKey } from "../../storage/layout.js";
import { compareKeys } from "../../values/compare-keys.js";
import { SortedKeys } from "./sorted-keys.js";

export interface ListOptions {
  prefix?: string | undefined;
  /** The lowest key to give. */
  start?: string | undefined;
  /** Give only the keys after this one, such as the last of the page before. */
  startAfter?: string | undefined;
  /** The first key not to give. */
  end?: string | undefined;
  limit?: number | undefined;
  reverse?: boolean | undefined;
}

/** Checks the options of `list`, and gives the same range with `startAfter` turned into `start`. */
export function rangeOf(options: ListOptions): ListOptions {
  const { prefix = "", start = "", startAfter, end, limit, reverse, ...others } = options;
  // A program may pass an object that has keys of its own too, so this is no error.
  for (const name of Object.keys(others)) {
    const known = "prefix, start, startAfter, end, limit and reverse";
    console.warn(`HyperMap's list() ignores "${name}". Its options are ${known}.`);
  }
  // One more character lets `start` be the successor of the longest key.
  const bounds = [prefix, start.replace?.(/\0$/, ""), startAfter ?? ""];
  if (end !== undefined) bounds.push(end);
  for (const bound of bounds) checkKey("A bound of list", bound);
  if (limit !== undefined) checkInteger("The limit of list", limit, 0);
  const next = startAfter == null ? "" : `${startAfter}\0`;
  return { prefix, start: compareKeys(next, start) > 0 ? next : start, end, limit, reverse };
}

/** A key, with its row if that was read on the way. */
export type Found = [key: string, row?: unknown];

export interface KeySource {
  /** Up to `limit` stored rows of a range, from after the key `after`. */
  readRows(range: ListOptions, after: string | undefined, limit: number): Found[];
  /** Whether the entry was deleted since the last commit. */
  isDeleted(key: string): boolean;
}

const MOST_ROWS_PER_READ = 64;

/**
 * Goes through a HyperMap's keys in order, from one commit to the next: the stored ones less those
 * deleted, merged with those added. No step passes the same deleted rows twice, so draining a map
 * from either end takes linear time.
 */
export class KeyOrder {
  /** The keys that were set while they had no entry. */
  readonly added: SortedKeys;
  readonly #source: KeySource;
  /** For the first of a run of deleted rows, the last. One map for each direction. */
  readonly #deletedRuns = [new Map<string, string>(), new Map<string, string>()] as const;

  constructor(source: KeySource, added: string[]) {
    this.#source = source;
    this.added = new SortedKeys(added);
  }

  /** The keys of a range that follow `after`. */
  *keys(range: ListOptions, after: string | undefined): Generator<Found> {
    const direction = range.reverse ? -1 : 1;
    const rows = this.#rows(range, after);
    let row: Found | undefined = rows.next().value;
    for (;;) {
      const added = this.#nextAdded(range, after);
      const rowIsNext = row && (added === undefined || compareKeys(row[0], added) * direction <= 0);
      if (row && rowIsNext) {
        [after] = row;
        if (!this.#source.isDeleted(after)) yield row;
        row = rows.next().value;
      } else if (added === undefined) return;
      else {
        after = added;
        yield [added];
      }
    }
  }

  #nextAdded(range: ListOptions, after: string | undefined): string | undefined {
    const { prefix = "", start = "", end, reverse } = range;
    const isTooLow = (key: string): boolean =>
      compareKeys(key, prefix) < 0 || compareKeys(key, start) < 0;
    const isTooHigh = (key: string): boolean =>
      (compareKeys(key, prefix) > 0 && !key.startsWith(prefix)) ||
      (end !== undefined && compareKeys(key, end) >= 0);
    const isPassed = (key: string): boolean =>
      after !== undefined && compareKeys(key, after) * (reverse ? -1 : 1) <= 0;
    const key = reverse
      ? this.added.around((one) => !isTooHigh(one) && !isPassed(one))[0]
      : this.added.around((one) => isTooLow(one) || isPassed(one))[1];
    return key === undefined || isTooLow(key) || isTooHigh(key) ? undefined : key;
  }

  *#rows(range: ListOptions, after: string | undefined): Generator<Found, undefined> {
    const runs = this.#deletedRuns[range.reverse ? 1 : 0];
    let runStart: string | undefined;
    // Most scans want one key or all of them, so reads start small and grow.
    let limit = Math.min(range.limit ?? 1, MOST_ROWS_PER_READ);
    for (let more = true; more; limit = Math.min(4 * limit, MOST_ROWS_PER_READ)) {
      const rows = this.#source.readRows(range, after, limit);
      more = rows.length === limit;
      for (const row of rows) {
        [after] = row;
        if (!this.#source.isDeleted(after)) {
          runStart = undefined;
          yield row;
          continue;
        }
        const runEnd = runs.get(after) ?? after;
        runStart ??= after;
        runs.set(runStart, runEnd);
        if (runEnd === after) continue;
        [after, more, limit] = [runEnd, true, 1];
        break;
      }
    }
  }
}
