import assert from "node:assert/strict";
import { race } from "../measure.ts";
import { chosen } from "../options.ts";
import { number, ratio, table, time } from "../report.ts";
import { withRuntime } from "../runtime.ts";
import { LOOPS } from "../workers/loop-cases.ts";

const SIZES = [300, 3000];

/** Each operation in a loop within one call, at two sizes. Linear is a growth of 10 or so. */
export function loops(): Promise<string> {
  return withRuntime("loops", async (runtime) => {
    const rows: string[][] = [];
    for (const { title } of chosen(Object.keys(LOOPS).map((title) => ({ title })))) {
      const contenders = SIZES.map((size) => {
        const ask = (method: string) => runtime.call("Looper", `${size}`, method, title, size);
        return {
          prepare: async () => void (await ask("prepare")),
          run: async () => assert.equal(await ask("loop"), size, title),
        };
      });
      const [small, large] = await race(runtime, contenders, { rounds: 5, batch: 1, warmUpMs: 0 });
      rows.push([title, time(small), time(large), ratio(large / small)]);
    }
    return table(["steps in one call", ...SIZES.map(number), "growth"], rows);
  });
}
