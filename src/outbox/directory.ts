import { checkInteger, fault } from "../error.js";
import { HyperMap, keysIn, type ListOptions } from "../object/extension/rows.js";
import { HyperDurable } from "../object/hyper-durable.js";
import { MESSAGE_LIMITS } from "./limits.js";

/**
 * The objects that list themselves in it, each with its latest summary. It has a row for each, so
 * it can hold more than memory does. Extend it to add methods, or override `listed`.
 *
 * @example
 * export class Shows extends Directory<{ sold: number }> {}
 * await hyper(env.SHOWS).getByName("main").list({ prefix: "2027/" });
 */
export class Directory<Summary = unknown, Env = Cloudflare.Env> extends HyperDurable<Env> {
  summaries: HyperMap<string, Summary> = new HyperMap();

  /** What a Listing calls. `undefined` takes the key out. */
  listed(key: string, summary: Summary | undefined): void {
    if (summary === undefined) this.summaries.delete(key);
    else this.summaries.set(key, summary);
  }

  get(key: string): Summary | undefined {
    return this.summaries.get(key);
  }

  /** Summaries by key, in key order. For the next page, give the last key as `startAfter`. */
  list(options: ListOptions = {}): Map<string, Summary> {
    const most = MESSAGE_LIMITS.pageEntries;
    if (options.limit !== undefined) checkInteger("The limit of list", options.limit, 0, most);
    const page = this.summaries.list({ ...options, limit: options.limit ?? most + 1 });
    if (page.size <= most) return page;
    throw fault("TOO_LARGE", `More than ${most} entries match. Page with limit and startAfter.`);
  }

  /** How many keys there are. With a range it reads each row in that range. */
  count(range: Omit<ListOptions, "limit" | "reverse"> = {}): number {
    if (Object.values(range).every((bound) => bound === undefined)) return this.summaries.size;
    let count = 0;
    for (const _ of keysIn(this.summaries, range)) count++;
    return count;
  }
}
