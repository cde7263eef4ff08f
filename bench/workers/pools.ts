import { StaticShardedDO } from "durable-utils/do-sharding";
import { hyper } from "hyper-durable";
import { Shards } from "hyper-durable/shards";
import type { Connect } from "./driver.ts";
import type { HandList, HyperList } from "./lists.ts";

const total = async (results: Promise<number[]>): Promise<number> =>
  (await results).reduce((sum, result) => sum + result, 0);

/** Pools of lists that answer as one object. The name is the number of shards. */
export const pools: Record<string, Connect> = {
  HyperPool(env, name) {
    const shards = new Shards(hyper<HyperList>(env.HyperList), { count: Number(name) });
    return {
      increment: () => total(shards.all((stub) => stub.increment())),
      changes: () => total(shards.all((stub) => stub.changes())),
    };
  },
  HandPool(env, name) {
    const shards = new StaticShardedDO<HandList>(env.HandList, { numShards: Number(name) });
    return {
      increment: () => total(shards.all((stub) => stub.increment())),
      changes: () => total(shards.all((stub) => stub.changes())),
    };
  },
};
