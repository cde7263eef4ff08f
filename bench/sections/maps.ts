import { Caller } from "../caller.ts";
import { race } from "../measure.ts";
import { chosen } from "../options.ts";
import { against, number, progress, ratio, table, time } from "../report.ts";
import { withRuntime } from "../runtime.ts";

const ROWS = [1000, 1_000_000].map((size) => ({
  title: `edit one entry of ${number(size)}`,
  size,
}));

/** One entry of a HyperMap, against a row that is read and written by hand. */
export async function maps(): Promise<string> {
  const rows: string[][] = [];
  for (const { title, size } of chosen(ROWS)) {
    progress(title);
    await withRuntime("state", async (runtime) => {
      const callers = ["HandTable", "HyperTable", "ReleasedTable"].map(
        (of) => new Caller(runtime, of, "map", "edit"),
      );
      for (const caller of callers) await caller.growTo(size);
      const [hand, ours, last] = await race(runtime, callers, { rounds: 81 });
      const written: string[] = [];
      for (const caller of callers) written.push(number(await caller.rowsPerCall()));
      rows.push([title, time(hand), against(hand, ours), ratio(last / hand), written.join(", ")]);

      await runtime.restart();
      for (const caller of callers) await caller.expectChanges(caller.calls);
    });
  }
  return table(["call", "by hand", "HyperMap", "last release", "rows written by each"], rows);
}
