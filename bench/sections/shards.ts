import { Caller } from "../caller.ts";
import { race } from "../measure.ts";
import { number, ratio, table, time } from "../report.ts";
import { withRuntime } from "../runtime.ts";

const COUNT = 1000;

/** One call on every shard, against durable-utils over hand-written objects. */
export function shards(): Promise<string> {
  return withRuntime("state", async (runtime) => {
    const callers = (method: string, result: number): Caller[] =>
      ["HandPool", "HyperPool"].map(
        (pool) => new Caller(runtime, pool, `${COUNT}`, method, result),
      );
    const row = async (title: string, contenders: Caller[]): Promise<string[]> => {
      const [hand, ours] = await race(runtime, contenders, { rounds: 7, batch: 1 });
      return [title, time(hand), time(ours), ratio(ours / hand)];
    };

    const reads = await row("read a number", callers("changes", 0));
    const writers = callers("increment", COUNT);
    const writes = await row("increment a number", writers);
    await runtime.restart();
    for (const writer of writers) await writer.expectChanges(writer.calls * COUNT);
    const head = [
      `on each of ${number(COUNT)} shards`,
      "durable-utils, by hand",
      "Shards",
      "ratio",
    ];
    return table(head, [reads, writes]);
  });
}
