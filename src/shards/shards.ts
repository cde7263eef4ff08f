import { xxHash32 } from "js-xxhash";
import { checkInteger, fault } from "../error.js";
import type { HyperNamespaceProxy } from "../stub/namespace.js";
import { checkRetry, type RetryOptions, retry } from "../stub/retry.js";
import type { HyperStub } from "../stub/types.js";
import { mapBounded } from "./pool.js";

// These two are durable-utils'. Changing either would send stored keys to other objects.
const SEED = 0x9e3779b1;
const DEFAULT_GROUP = "fixed-sharded-do";

/** `some` and `all` list every shard in memory. */
const MAX_COUNT = 1_000_000;

/** `attempts`, `baseDelayMs` and `maxDelayMs` bound the retries that `shouldRetry` asks for. */
export interface ShardsOptions extends RetryOptions {
  /** How many objects share the keys. Changing it moves keys to other objects, without their data. */
  count: number;
  /** The objects are named `${group}-${shard}`. `"fixed-sharded-do"` by default. */
  group?: string;
  /** How many shards one `some` or `all` works on at a time. 10 by default. */
  concurrency?: number;
  /**
   * Whether to run the callback again after try number `attempt`, from 1. Never by default. There
   * is no receipt: for a change that must apply once, use `stub.$retry()` in the callback.
   */
  shouldRetry?(error: unknown, attempt: number, shard: number): boolean | Promise<boolean>;
  /** Where a shard's object should be placed when it is first used. */
  locationHint?(shard: number): DurableObjectLocationHint | undefined;
}

/** What to do with one shard. */
export type ShardWork<T, R> = (stub: HyperStub<T>, shard: number) => R;

/** How the work on one shard ended. */
export type ShardOutcome<R> =
  { ok: true; shard: number; result: R } | { ok: false; shard: number; error: unknown };

/**
 * Spreads keys over a fixed number of objects. A key reaches the same object as in durable-utils.
 *
 * @example
 * const shards = new Shards(hyper(env.COUNTER), { count: 16 });
 * await shards.one("user:42", (stub) => stub.add(1));
 * const totals = await shards.all((stub) => stub.total);
 */
export class Shards<T> {
  readonly count: number;
  readonly #namespace: HyperNamespaceProxy<T>;
  readonly #group: string;
  readonly #concurrency: number;
  readonly #backoff: RetryOptions;
  readonly #hooks: Pick<ShardsOptions, "shouldRetry" | "locationHint">;

  constructor(namespace: HyperNamespaceProxy<T>, options: ShardsOptions) {
    // The platform's namespace has `getByName` too, but its stubs are not the typed ones.
    if (typeof namespace?.getByString !== "function") {
      throw fault("BAD_CONFIG", "Shards takes a namespace from hyper().");
    }
    const { count, group = DEFAULT_GROUP, concurrency = 10, ...rest } = { ...options };
    checkInteger("The count of Shards", count, 1, MAX_COUNT);
    checkInteger("The concurrency of Shards", concurrency, 1);
    if (typeof group !== "string" || group.trim() === "") {
      throw fault("BAD_CONFIG", "The group of Shards must be a name that is not blank.");
    }
    for (const hook of ["shouldRetry", "locationHint"] as const) {
      if (rest[hook] === undefined || typeof rest[hook] === "function") continue;
      throw fault("BAD_CONFIG", `The ${hook} of Shards must be a function.`);
    }
    this.count = count;
    this.#namespace = namespace;
    // durable-utils trims it too.
    this.#group = group.trim();
    this.#concurrency = concurrency;
    this.#backoff = checkRetry(rest);
    this.#hooks = rest;
  }

  /** The index of the shard that has `key`, from 0. */
  shardOf(key: string): number {
    if (typeof key === "string") return xxHash32(key, SEED) % this.count;
    throw fault("BAD_REQUEST", `The key of a shard must be a string, not ${typeof key}.`);
  }

  /** Works on the shard that has `key`. */
  async one<R>(key: string, work: ShardWork<T, R>): Promise<Awaited<R>> {
    return await this.#run(this.shardOf(key), work);
  }

  /**
   * Works on the shards that `filter` picks, and gives their results in the order of the shards.
   * After a failure it starts no more, waits for those under way, and throws the first failure.
   */
  async some<R>(filter: (shard: number) => boolean, work: ShardWork<T, R>): Promise<Awaited<R>[]> {
    return await this.#each(filter, (shard) => this.#run(shard, work));
  }

  /** `some`, for every shard. */
  all<R>(work: ShardWork<T, R>): Promise<Awaited<R>[]> {
    return this.some(() => true, work);
  }

  /** `one`, with a failure as its outcome. */
  async tryOne<R>(key: string, work: ShardWork<T, R>): Promise<ShardOutcome<Awaited<R>>> {
    return await this.#try(this.shardOf(key), work);
  }

  /** `some`, with an outcome for each shard. A failure stops no other shard. */
  async trySome<R>(
    filter: (shard: number) => boolean,
    work: ShardWork<T, R>,
  ): Promise<ShardOutcome<Awaited<R>>[]> {
    return await this.#each(filter, (shard) => this.#try(shard, work));
  }

  /** `trySome`, for every shard. */
  tryAll<R>(work: ShardWork<T, R>): Promise<ShardOutcome<Awaited<R>>[]> {
    return this.trySome(() => true, work);
  }

  #each<R>(filter: (shard: number) => boolean, run: (shard: number) => Promise<R>): Promise<R[]> {
    const every = Array.from({ length: this.count }, (_, shard) => shard);
    const picked = every.filter((shard) => filter(shard));
    return mapBounded(picked, this.#concurrency, run);
  }

  async #try<R>(shard: number, work: ShardWork<T, R>): Promise<ShardOutcome<Awaited<R>>> {
    try {
      return { ok: true, shard, result: await this.#run(shard, work) };
    } catch (error) {
      return { ok: false, shard, error };
    }
  }

  async #run<R>(shard: number, work: ShardWork<T, R>): Promise<Awaited<R>> {
    const locationHint = this.#hooks.locationHint?.(shard);
    const name = `${this.#group}-${shard}`;
    const stub = this.#namespace.getByName(name, locationHint && { locationHint });
    return await retry(() => work(stub, shard), {
      ...this.#backoff,
      shouldRetry: (error, attempt) => this.#hooks.shouldRetry?.(error, attempt, shard) ?? false,
    });
  }
}
