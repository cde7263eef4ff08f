import { Caller } from "../caller.ts";
import { race } from "../measure.ts";
import { megabytes, number, ratio, table, time } from "../report.ts";
import { withRuntime } from "../runtime.ts";
import { waker } from "../waker.ts";

const SIZES = [10_000, 100_000];

function row(title: string, [small, large]: number[], format: (value: number) => string): string[] {
  const growth = large / small;
  return [title, format(small), format(large), ratio(growth)];
}

function timeRows(): Promise<string[][]> {
  return withRuntime("state", async (runtime) => {
    for (const size of SIZES) await runtime.call("HyperList", `${size}`, "fill", size);
    const editors = SIZES.map((size) => new Caller(runtime, "HyperList", `${size}`, "edit"));
    const readers = SIZES.map((size) => new Caller(runtime, "HyperList", `${size}`, "size", size));
    const loaders = SIZES.map((size) => waker(runtime, [`${size}`], "sizeFirst", size));
    const edits = await race(runtime, editors);
    const written: number[] = [];
    for (const editor of editors) written.push(await editor.rowsPerCall());
    const rows = [
      row("edit one record", edits, time),
      row("rows that the edit writes", written, number),
      row("return the length", await race(runtime, readers), time),
      row("wake and load them all", await race(runtime, loaders, { rounds: 11, batch: 1 }), time),
    ];
    await runtime.restart();
    for (const editor of editors) await editor.expectChanges(editor.calls);
    return rows;
  });
}

function heapOf(size: number): Promise<number> {
  return withRuntime(
    "state",
    async (runtime) => {
      await runtime.call("HyperList", "list", "fill", size);
      await runtime.restart();
      // The same work on another object first, so that compiled code is not counted.
      await runtime.call("HyperList", "other", "fill", 1000);
      const before = await runtime.heap();
      await new Caller(runtime, "HyperList", "list", "size", size).run(1);
      return (await runtime.heap()) - before;
    },
    { inspect: true },
  );
}

/** Ten times the records should cost ten times as much at most. */
export async function growth(): Promise<string> {
  const rows = await timeRows();
  rows.push(row("heap", [await heapOf(SIZES[0]), await heapOf(SIZES[1])], megabytes));
  return table(["records", ...SIZES.map(number), "growth"], rows);
}
