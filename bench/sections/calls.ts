import assert from "node:assert/strict";
import { Caller } from "../caller.ts";
import { race } from "../measure.ts";
import { chosen, withPeers } from "../options.ts";
import { against, number, progress, ratio, table, time } from "../report.ts";
import { withRuntime } from "../runtime.ts";

const OURS = { HyperList: "plain", FrozenList: "frozen", MapList: "HyperMap" };

const OTHERS = {
  ReleasedList: "last release",
  ...(withPeers && {
    TicketbridgeList: "@ticketbridge/hyper-durable",
    ActorsList: "@cloudflare/actors",
    IttyList: "itty-durable",
  }),
};

const ROWS = [
  { title: "increment a number", method: "increment", size: 0 },
  { title: "increment it beside 10,000 records", method: "increment", size: 10_000 },
  { title: "return the length of 100 records", method: "size", size: 100 },
  { title: "return the length of 10,000 records", method: "size", size: 10_000 },
  { title: "the same, each with a Date", method: "size", size: 10_000, dated: true },
  { title: "edit one of 100 records", method: "edit", size: 100 },
  { title: "edit one of 10,000 records", method: "edit", size: 10_000 },
  { title: "replace one of 10,000 records", method: "replace", size: 10_000 },
  { title: "replace one, each with a Date", method: "replace", size: 10_000, dated: true },
];

/** One method on a list of records, in every library and each way to keep the list. */
export async function calls(): Promise<string> {
  const [ours, others, written]: string[][][] = [[], [], []];
  for (const { title, method, size, dated } of chosen(ROWS)) {
    progress(title);
    await withRuntime("state", async (runtime) => {
      const reads = method === "size";
      const callers = ["HandList", ...Object.keys(OURS), ...Object.keys(OTHERS)].map((subject) => {
        // A frozen record is edited by replacing it.
        const own = subject === "FrozenList" && method === "edit" ? "replace" : method;
        return new Caller(runtime, subject, "list", own, reads ? size : 1);
      });
      for (const caller of callers) await caller.ask("fill", size, dated);
      const [hand, ...times] = await race(runtime, callers);
      const own = times.splice(0, Object.keys(OURS).length);
      ours.push([title, time(hand), ...own.map((one) => against(hand, one))]);
      others.push([title, ...[own[0], ...times].map((one) => ratio(one / hand))]);

      const rows: string[] = [];
      for (const caller of callers) rows.push(number(await caller.rowsPerCall()));
      written.push([title, ...rows]);

      await runtime.restart();
      for (const caller of callers) {
        await caller.expectChanges(reads ? 0 : caller.calls);
        assert.equal(await caller.ask("size"), size);
      }
    });
  }
  const [ourNames, otherNames] = [Object.values(OURS), Object.values(OTHERS)];
  return [
    table(["time a call", "by hand", ...ourNames], ours),
    table(["time a call", "plain", ...otherNames], others),
    table(["rows written a call", "by hand", ...ourNames, ...otherNames], written),
    table(["time a call", "stored", "as the default"], await frozenDefault()),
  ].join("\n\n");
}

async function frozenDefault(): Promise<string[][]> {
  const rows: string[][] = [];
  for (const { title, size } of chosen([{ title: "read 20,000 frozen records", size: 20_000 }])) {
    await withRuntime("state", async (runtime) => {
      const callers = ["FrozenList", "DefaultList"].map(
        (subject) => new Caller(runtime, subject, "list", "size", size),
      );
      await callers[0].ask("fill", size);
      const [stored, declared] = await race(runtime, callers);
      rows.push([title, time(stored), ratio(declared / stored)]);
    });
  }
  return rows;
}
