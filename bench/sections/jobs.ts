import assert from "node:assert/strict";
import { Caller } from "../caller.ts";
import { race } from "../measure.ts";
import { number, ratio, table, time } from "../report.ts";
import { withRuntime } from "../runtime.ts";

const SIZES = [100, 100_000];

/** One job among a few, and among many. */
export function jobs(): Promise<string> {
  return withRuntime("jobs", async (runtime) => {
    const callers = (method: string): Caller[] =>
      SIZES.map((size) => new Caller(runtime, "Planner", `${size}`, method));
    const row = async (title: string, contenders: Caller[]): Promise<string[]> => {
      const [few, many] = await race(runtime, contenders);
      const written = number(await contenders[1].rowsPerCall());
      return [title, time(few), ratio(many / few), written];
    };

    const runners = callers("setAndRun");
    for (const [at, size] of SIZES.entries()) await runners[at].growTo(size);
    const rows = [
      await row("set it again", callers("postpone")),
      await row("set it, and run it on the alarm", runners),
    ];
    await runtime.restart();
    for (const [at, runner] of runners.entries()) {
      await runner.expectChanges(runner.calls);
      assert.equal(await runner.ask("listed"), SIZES[at]);
    }
    const among = SIZES.map((size) => `among ${number(size)}`);
    return table(["one job", ...among, "rows written"], rows);
  });
}
