import assert from "node:assert/strict";
import { chosen } from "../options.ts";
import { megabytes, number, progress, table } from "../report.ts";
import { type Runtime, withRuntime } from "../runtime.ts";
import { SHAPES } from "../workers/shapes.ts";

const SHARE_OF_LIMIT = 0.99;

async function measure(runtime: Runtime, shape: string): Promise<string[]> {
  const ask = (method: string, ...args: unknown[]): Promise<number> =>
    runtime.call("Holder", "holder", method, ...args);
  async function heapTakenBy(work: () => Promise<unknown>): Promise<number> {
    await ask("isLoaded");
    const before = await runtime.heap();
    await work();
    const after = await runtime.heap();
    assert.equal(await ask("isLoaded"), 1, "The object was evicted before it was measured");
    return after - before;
  }

  let parts = 0;
  const stored = await heapTakenBy(async () => {
    parts = await ask("fill", shape, SHARE_OF_LIMIT);
  });
  await runtime.restart();
  const loaded = await heapTakenBy(() => ask("read"));
  await assert.rejects(ask("pad", 0.03), /plain fields hold/, "The value is not at the limit");
  return [shape, number(parts), megabytes(stored), megabytes(loaded)];
}

/** The heap that values and their snapshots take, in an object that is at the limit. */
export async function memory(): Promise<string> {
  const rows: string[][] = [];
  for (const { title } of chosen(Object.keys(SHAPES).map((title) => ({ title })))) {
    progress(title);
    rows.push(await withRuntime("state", (runtime) => measure(runtime, title), { inspect: true }));
  }
  return table(["16 MiB of", "items", "heap once stored", "heap once loaded"], rows);
}
