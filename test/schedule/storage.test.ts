import { expect, it } from "vitest";
import { agenda, HOUR, START, spawnWithClock, stopClock } from "./support.js";

stopClock();
const Agenda = agenda();

const key = "time:0004102444800100:4102444800000000";
const record = {
  name: "tick",
  when: { every: 100 },
  method: "note",
  args: ["ran"],
  due: START + 100,
  at: START + 100,
  failures: 0,
};
const onSqlite = (id) => ({
  "__hyper:jobs": { "__hyper:kind": "HyperMap", id, entries: 2 },
  [`__hyper:map:${id}:name:tick`]: [key],
  [`__hyper:map:${id}:${key}`]: [record],
});
const onKeyValue = () => ({
  "__hyper:jobs": new Map<string, unknown>([
    ["name:tick", key],
    [key, record],
  ]),
});

it.each([
  ["SQLITE", onSqlite],
  ["KEY_VALUE", onKeyValue],
])("writes and reads the layout in docs/format.md on %s", async (backend, layout) => {
  const writer = spawnWithClock(Agenda, backend);
  await writer.stub.plan("tick", { every: 100 }, "note", "ran");
  const rows = Object.fromEntries(await writer.rows());
  expect(rows).toMatchObject(layout(rows["__hyper:jobs"].id));

  const reader = spawnWithClock(Agenda, backend);
  await reader.onDisk((storage) => storage.put(layout("0123456789ab")));
  expect(await reader.times()).toEqual([["tick", 100]]);
  await reader.ringAt(100);
  expect(await reader.stub.notes).toEqual(["ran"]);
});

it("writes nothing for a repeat that has not changed", async () => {
  const { stub, evict, rowsWritten } = spawnWithClock(Agenda);
  const plan = () => stub.plan("nightly", { cron: "0 3 * * *" }, "note", { days: [1] });
  await plan();
  await evict();
  expect(await rowsWritten(plan)).toBe(0);
});

/** The rows that storage's synchronous API has handed out. */
let rowsRead = 0;

class Crowd extends Agenda {
  constructor(ctx, env) {
    const { kv } = ctx.storage;
    const [get, list] = [kv.get.bind(kv), kv.list.bind(kv)];
    kv.get = (key) => {
      rowsRead++;
      return get(key);
    };
    kv.list = (options) => {
      const rows = [...list(options)];
      rowsRead += rows.length;
      return rows;
    };
    super(ctx, env);
  }
  fill(from, to) {
    for (let n = from; n < to; n++) this.jobs.set(`job ${n}`, { in: HOUR + n }, "note", n);
  }
}

it("touches as many rows to set and run one job among 5,000 as among 100", async () => {
  const costs: number[][] = [];
  for (const count of [100, 5000]) {
    const { stub, evict, rowsWritten, ringAt } = spawnWithClock(Crowd);
    await stub.fill(0, count);
    await evict();
    rowsRead = 0;
    const written = await rowsWritten(async () => {
      await stub.plan("one", { in: 10 }, "note", "one");
      await ringAt(Date.now() - START + 10);
    });
    costs.push([rowsRead, written]);
    expect(await stub.notes).toEqual(["one"]);
    expect(await stub.list()).toHaveLength(count);
  }
  expect(costs[0]![0]).toBeGreaterThan(0);
  expect(costs[1]).toEqual(costs[0]);
});

it("goes on running, and setting, a stored job whose zone a new job may not have", async () => {
  const { stub, onDisk, ringAt, times } = spawnWithClock(Agenda);
  const when = { cron: "0 9 * * *", tz: "BST" };
  await onDisk((storage) =>
    storage.put({ ...onSqlite("a"), [`__hyper:map:a:${key}`]: [{ ...record, when }] }),
  );
  await stub.plan("tick", when, "note", "ran");
  await stub.plan("tokyo", { cron: "0 10 * * *", tz: "JST" }, "note", "right");
  await ringAt(100);
  expect(await stub.notes).toEqual(["ran"]);
  expect(await times()).toEqual([
    ["tokyo", HOUR],
    ["tick", 3 * HOUR],
  ]);
});
