import assert from "node:assert/strict";
import type { Contender } from "./measure.ts";
import type { Runtime } from "./runtime.ts";

/** Makes the first call after a wake, on each of some lists. Each call must return `result`. */
export function waker(
  runtime: Runtime,
  objects: string[],
  method: string,
  result: number,
): Contender {
  return {
    async prepare() {
      for (const name of objects) {
        await assert.rejects(runtime.call("HyperList", name, "sleep"), /asleep/);
      }
    },
    async run(count) {
      const sum = await runtime.send({ subject: "HyperList", objects, method });
      assert.equal(sum, count * result, "An object was awake already");
    },
  };
}
