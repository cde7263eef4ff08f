import assert from "node:assert/strict";
import { number, ratio, table, time } from "../report.ts";
import { withRuntime } from "../runtime.ts";

const SIZES = [120_000, 1_200_000];
const GROWTH = 10_000;

/** A step that converts each entry of a HyperMap, from the wake to the first reply. One run of each. */
export function migrations(): Promise<string> {
  return withRuntime("migrations", async (runtime) => {
    for (const size of SIZES) {
      while ((await runtime.call("Stadium", `${size}`, "grow", GROWTH)) < size);
    }
    await runtime.restart();
    await runtime.call("Stadium", "deployer", "deploy");
    const each: number[] = [];
    for (const size of SIZES) {
      const start = performance.now();
      assert.equal(await runtime.call("Stadium", `${size}`, "lastCents"), 500);
      each.push((performance.now() - start) / size);
    }
    const rows = SIZES.map((size, at) => [number(size), time(each[at]), ratio(each[at] / each[0])]);
    return table(["entries", "time for each", "of the first"], rows);
  });
}
