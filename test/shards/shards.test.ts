import { StaticShardedDO } from "durable-utils/do-sharding";
import fc from "fast-check";
import { HyperDurable, HyperError, hyper, isRetryable } from "hyper-durable";
import { Shards } from "hyper-durable/shards";
import { describe, expect, it } from "vitest";
import { failure, io, namespaceOf, spawn } from "../support/objects.js";

const crashed = new Set();

class Bucket extends HyperDurable {
  keys: string[] = [];
  add(key) {
    return this.keys.push(key);
  }
  refuse() {
    throw new HyperError("Closed", { status: 409 });
  }
  crashOnce() {
    const id = this.ctx.id.toString();
    if (crashed.has(id)) return "back";
    crashed.add(id);
    this.ctx.abort("crash");
  }
}

const namespace = namespaceOf(Bucket);
const buckets = hyper<any>(namespace);
const pool = (options) => new Shards<any>(buckets, { group: crypto.randomUUID(), ...options });

describe("keys", () => {
  it("keeps each key on one shard, across eviction", async () => {
    const group = crypto.randomUUID();
    const shards = pool({ count: 4, group });
    const keys = Array.from({ length: 24 }, (_, n) => `user:${n}`);
    for (const key of keys) await shards.one(key, (stub) => stub.add(key));
    for (const shard of [0, 1, 2, 3]) await spawn(Bucket, "SQLITE", `${group}-${shard}`).evict();

    const held = await shards.all((stub) => stub.keys);
    expect(held).toEqual([0, 1, 2, 3].map((n) => keys.filter((key) => shards.shardOf(key) === n)));
    expect(held.every((some) => some.length > 0)).toBe(true);
  });

  it.each([
    ["", 917998311],
    ["test", 2848015416],
    ["user:42", 2601778579],
    ["héllo🌍", 2008044025],
  ])("hashes %j to %i", (key, hash) => {
    expect(pool({ count: 999_983 }).shardOf(key)).toBe(hash % 999_983);
  });

  it("reaches the object that durable-utils reaches", async () => {
    const keys = fc.oneof(fc.string({ unit: "binary", size: "medium" }), fc.constant("\ud800"));
    const groups = fc.constantFrom(undefined, "users", "  padded ");
    const same = fc.asyncProperty(keys, fc.integer({ min: 1, max: 5000 }), groups, check);
    async function check(key, count, group) {
      const theirs = new StaticShardedDO(namespace, { numShards: count, shardGroupName: group });
      const ours = new Shards<any>(buckets, { count, group });
      expect(await ours.one(key, (stub, shard) => [stub.$id.toString(), shard])).toEqual(
        await theirs.one(key, async (stub, shard) => [stub.id.toString(), shard]),
      );
    }
    await fc.assert(same, { seed: 4, numRuns: 300 });
  });

  it("reads what was written through durable-utils", async () => {
    const group = crypto.randomUUID();
    const theirs = new StaticShardedDO(namespace, { numShards: 7, shardGroupName: group });
    await theirs.one("héllo🌍", (stub: any) => stub.add("old"));
    expect(await pool({ count: 7, group }).one("héllo🌍", (stub) => stub.keys)).toEqual(["old"]);
  });

  it.each([42, undefined, null])("refuses the key %s", async (key: any) => {
    const shards = pool({ count: 2 });
    expect((await failure(shards.one(key, () => 1))).code).toBe("BAD_REQUEST");
    expect((await failure(shards.tryOne(key, () => 1))).message).toMatch(/must be a string/);
  });
});

describe("fanning out", () => {
  it("gives results in the order of the shards, whichever ends first", async () => {
    const last = Promise.withResolvers<void>();
    const results = await pool({ count: 3 }).all(async (_, shard) => {
      if (shard === 2) last.resolve();
      else await last.promise.then(() => io());
      return shard * 10;
    });
    expect(results).toEqual([0, 10, 20]);
  });

  it("works only on the shards that the filter picks", async () => {
    const shards = pool({ count: 5 });
    const odd = (shard) => shard % 2 === 1;
    expect(await shards.some(odd, (stub, shard) => stub.add(shard))).toEqual([1, 1]);
    expect(await shards.all((stub) => stub.keys)).toEqual([[], [1], [], [3], []]);
    expect(await shards.some(() => false, expect.unreachable)).toEqual([]);
  });

  it.each([
    ["all", undefined, 10],
    ["all", 1, 1],
    ["tryAll", 7, 7],
    ["tryAll", 1e9, 30],
  ])("%s with concurrency %s runs %i at a time", async (method, concurrency, expected) => {
    let running = 0;
    let most = 0;
    const results = await pool({ count: 30, concurrency })[method](async () => {
      most = Math.max(most, ++running);
      await io();
      running--;
    });
    expect([results.length, most]).toEqual([30, expected]);
  });

  it("starts no shard after a failure, and throws it when the others are over", async () => {
    const ended = [];
    const all = pool({ count: 20, concurrency: 3 }).all(async (stub, shard) => {
      if (shard === 1) throw new HyperError("first");
      await stub.add("x");
      ended.push(shard);
      if (shard === 2) throw new HyperError("second");
    });
    expect((await failure(all)).message).toBe("first");
    expect(ended.sort()).toEqual([0, 2]);
  });

  it("gives each shard's result or error", async () => {
    const shards = pool({ count: 3, concurrency: 1 });
    const work = (stub, shard) => (shard === 1 ? stub.refuse() : stub.add("x"));
    const error = expect.objectContaining({ message: "Closed", status: 409 });
    expect(await shards.tryAll(work)).toEqual([
      { ok: true, shard: 0, result: 1 },
      { ok: false, shard: 1, error },
      { ok: true, shard: 2, result: 1 },
    ]);
    expect(await shards.trySome((shard) => shard > 0, work)).toEqual([
      { ok: false, shard: 1, error },
      { ok: true, shard: 2, result: 2 },
    ]);
    const shard = shards.shardOf("a");
    expect(await shards.tryOne("a", () => 5)).toEqual({ ok: true, shard, result: 5 });
    expect(await shards.tryOne("a", (stub) => stub.refuse())).toEqual({ ok: false, shard, error });
  });
});

describe("options", () => {
  it("does not retry unless asked", async () => {
    const error = await failure(pool({ count: 1 }).one("a", (stub) => stub.crashOnce()));
    expect(isRetryable(error)).toBe(true);
  });

  it("gets past a reset with shouldRetry", async () => {
    const shards = pool({ count: 2, shouldRetry: isRetryable, baseDelayMs: 1 });
    expect(await shards.all((stub) => stub.crashOnce())).toEqual(["back", "back"]);
  });

  it("asks shouldRetry for each shard, up to the number of attempts", async () => {
    const asked = [];
    let runs = 0;
    const shouldRetry = async (error, attempt, shard) => {
      asked.push([error.message, attempt, shard]);
      return shard === 1;
    };
    const shards = pool({ count: 2, concurrency: 1, attempts: 3, baseDelayMs: 0, shouldRetry });
    await shards.tryAll((stub) => {
      runs++;
      return stub.refuse();
    });
    expect(runs).toBe(4);
    expect(asked).toEqual([
      ["Closed", 1, 0],
      ["Closed", 1, 1],
      ["Closed", 2, 1],
    ]);
  });

  it("passes each shard's location hint to the platform", async () => {
    const seen = [];
    const get = (id, options) => {
      seen.push(options);
      return namespace.get(id, options);
    };
    const locationHint = (shard) => (["weur", undefined, "apac"] as const)[shard];
    const options = { count: 3, group: crypto.randomUUID(), locationHint };
    await new Shards<any>(hyper<any>({ ...namespace, get }), options).all((stub) => stub.keys);
    expect(seen).toEqual([{ locationHint: "weur" }, undefined, { locationHint: "apac" }]);
  });

  it.each([
    ...[0, -1, 1.5, NaN, Infinity, "4", undefined, 1_000_001].map((count) => ["count", count]),
    ...[0, 2.5, Infinity].map((concurrency) => ["concurrency", concurrency]),
    ...["", "  ", 7].map((group) => ["group", group]),
    ["attempts", 0],
    ["shouldRetry", true],
    ["locationHint", "weur"],
  ])("refuses %s: %s", (name: string, value) => {
    expect(() => pool({ count: 2, [name]: value })).toThrow(
      expect.objectContaining({ code: "BAD_CONFIG", message: expect.stringContaining(name) }),
    );
  });

  it("says how to get a typed namespace", () => {
    expect(() => new Shards(namespace as any, { count: 2 })).toThrow(/hyper\(\)/);
  });
});
