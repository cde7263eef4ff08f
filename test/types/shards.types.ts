import {
  HyperDurable,
  type HyperStub,
  hyper,
  isRetryable,
  proxyHyperDurables,
} from "hyper-durable";
import { type ShardOutcome, Shards } from "hyper-durable/shards";
import { expectTypeOf } from "vitest";

class Counter extends HyperDurable {
  total = 0;
  add(amount: number): number {
    this.total += amount;
    return this.total;
  }
}

declare const env: { COUNTER: DurableObjectNamespace<Counter> };
const { COUNTER } = proxyHyperDurables(env, { COUNTER: Counter });
const shards = new Shards(COUNTER, { count: 4, shouldRetry: isRetryable });

expectTypeOf(shards).toEqualTypeOf<Shards<Counter>>();
expectTypeOf(new Shards(hyper<Counter>(env.COUNTER), { count: 4 })).toEqualTypeOf(shards);

shards.all((stub, shard) => {
  expectTypeOf(stub).toEqualTypeOf<HyperStub<Counter>>();
  expectTypeOf(shard).toEqualTypeOf<number>();
});
expectTypeOf(shards.one("a", (stub) => stub.add(1))).toEqualTypeOf<Promise<number>>();
expectTypeOf(shards.all((stub) => stub.total)).toEqualTypeOf<Promise<number[]>>();
expectTypeOf(shards.some(Boolean, () => "text")).toEqualTypeOf<Promise<string[]>>();
expectTypeOf(shards.tryAll((stub) => stub.total)).toEqualTypeOf<Promise<ShardOutcome<number>[]>>();

const outcome = await shards.tryOne("a", (stub) => stub.total);
if (outcome.ok) expectTypeOf(outcome.result).toEqualTypeOf<number>();
else expectTypeOf(outcome.error).toBeUnknown();

// @ts-expect-error: a result is there only when `ok`
outcome.result;
// @ts-expect-error: the namespace must be a typed one
new Shards(env.COUNTER, { count: 4 });
// @ts-expect-error: there is no default count
new Shards(COUNTER, {});
// @ts-expect-error: not a location
new Shards(COUNTER, { count: 4, locationHint: () => "mars" });
// @ts-expect-error: a key is a string
shards.one(1, (stub) => stub.total);
// @ts-expect-error: arguments are checked
shards.all((stub) => stub.add("1"));
const slowFilter = async () => true;
// @ts-expect-error: a promise would pick every shard
shards.some(slowFilter, (stub) => stub.total);
