import assert from "node:assert/strict";
import { Caller } from "../caller.ts";
import { race } from "../measure.ts";
import { chosen } from "../options.ts";
import { number, progress, ratio, table, target, time } from "../report.ts";
import { withRuntime } from "../runtime.ts";

const LIBRARIES = {
  HandList: "by hand",
  HyperList: "hyper-durable",
  TicketbridgeList: "@ticketbridge/hyper-durable",
  ActorsList: "@cloudflare/actors",
  IttyList: "itty-durable",
};

const ROWS = [
  { title: "increment a number", method: "increment", size: 0, most: 1.2 },
  { title: "edit one of 100 records", method: "edit", size: 100, most: 1.2 },
  { title: "edit one of 10,000 records", method: "edit", size: 10_000, most: 0.5 },
  { title: "return the length of 100 records", method: "size", size: 100, most: 1.8 },
  { title: "return the length of 10,000 records", method: "size", size: 10_000, most: 25 },
];

/** A method on plain fields, in every library. */
export async function calls(): Promise<string> {
  const timeRows: string[][] = [];
  const writeRows: string[][] = [];
  for (const { title, method, size, most } of chosen(ROWS)) {
    progress(title);
    await withRuntime("state", async (runtime) => {
      const reads = method === "size";
      const callers = Object.keys(LIBRARIES).map(
        (subject) => new Caller(runtime, subject, "list", method, reads ? size : 1),
      );
      for (const caller of callers) await caller.ask("fill", size);
      const [hand, ours, ...peers] = await race(runtime, callers);
      const ratios = [ours, ...peers].map((one) => ratio(one / hand));
      timeRows.push([title, time(hand), ...ratios, target(ours / hand, most)]);

      const written: string[] = [];
      for (const caller of callers) written.push(number(await caller.rowsPerCall()));
      writeRows.push([title, ...written]);

      await runtime.restart();
      for (const caller of callers) {
        await caller.expectChanges(reads ? 0 : caller.calls);
        assert.equal(await caller.ask("size"), size);
      }
    });
  }
  const names = Object.values(LIBRARIES);
  return [
    table(["time a call", ...names, "target"], timeRows),
    table(["rows written a call", ...names], writeRows),
  ].join("\n\n");
}
