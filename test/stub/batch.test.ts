import { HyperDurable, HyperError, LIMITS } from "hyper-durable";
import { describe, expect, it } from "vitest";
import { BACKENDS, failure, io, spawn } from "../support/objects.js";

class Shop extends HyperDurable {
  sales: string[] = [];
  async sell(item) {
    await io();
    if (item === "none") throw new HyperError("Sold out", { code: "SOLD_OUT", status: 409 });
    this.sales.push(item === "odd" ? (Symbol() as any) : item);
    return this.sales;
  }
}

describe.each(BACKENDS)("$batch on %s", (backend) => {
  it("runs steps in order, and gives each result as it was", async () => {
    const { stub } = spawn(Shop, backend);
    const results = await stub.$batch((b) => [
      b.sales,
      b.sell("a"),
      b.$storage.put("k", 1),
      b.$storage.list(),
      b.sell("b"),
      b.setSales([]),
    ]);
    expect(results).toEqual([
      [],
      ["a"],
      undefined,
      new Map<string, unknown>([
        ["k", 1],
        ["sales", ["a"]],
      ]),
      ["a", "b"],
      [],
    ]);
    expect(await stub.$batch(() => [])).toEqual([]);
  });

  it.each([
    ["none", "SOLD_OUT"],
    ["odd", "UNSTORABLE"],
  ])(
    "stops at the first failure (%s), says which, and keeps the steps before",
    async (item, code) => {
      const { stub, evict } = spawn(Shop, backend);
      const error = await failure(stub.$batch((b) => [b.sell("a"), b.sell(item), b.sell("c")]));
      expect(error).toMatchObject({
        code,
        step: 1,
        message: expect.stringMatching(/^Step 1 \(sell\)/),
      });
      await evict();
      expect(await stub.sales).toEqual(["a"]);
    },
  );
});

describe("$batch", () => {
  it("undoes all of an atomic batch", async () => {
    const { stub, evict } = spawn(Shop);
    const steps = (last) => (b) => [b.sell("a"), b.$storage.put("k", 1), b.sell(last)];
    for (const last of ["none", "odd"]) {
      expect((await failure(stub.$batch(steps(last), { atomic: true }))).step).toBe(2);
      expect(await stub.$storage.list()).toEqual(new Map([["sales", []]]));
    }
    await stub.$batch(steps("b"), { atomic: true });
    await evict();
    expect([await stub.sales, await stub.$storage.get("k")]).toEqual([["a", "b"], 1]);
    const onKeyValue = spawn(Shop, "KEY_VALUE").stub.$batch(steps("b"), { atomic: true });
    expect((await failure(onKeyValue)).code).toBe("NEEDS_SQLITE");
  });

  it.each<[string, (b: any) => unknown, RegExp]>([
    [
      "too many steps",
      (b) => Array.from({ length: LIMITS.batchSteps + 1 }, () => b.sell("a")),
      /at most 1000/,
    ],
    ["an async callback", async (b) => [b.sell("a")], /array of its own steps/],
    ["a plain value", (b) => [b.sell("a"), 1], /array of its own steps/],
    ["a step that is not returned", (b) => b.sell("a") && [b.sales], /left out/],
    ["a call that is returned twice", (b) => Array(2).fill(b.sell("a")), /twice/],
    ["a step as an argument", (b) => [b.sell(b.sales)], /as an argument/],
  ])("refuses %s before it runs anything", async (_, steps, message) => {
    const { stub } = spawn(Shop);
    expect((await failure(stub.$batch(steps))).message).toMatch(message);
    expect(await stub.sales).toEqual([]);
  });
});

describe.each(BACKENDS)("$storage on %s", (backend) => {
  it("makes the bare base class a remote store", async () => {
    const { stub, evict } = spawn(HyperDurable, backend);
    const storage = stub.$storage;
    await storage.put("a", { n: 1 });
    await storage.put({ b: 2, c: 3 });
    await storage.setAlarm(new Date(4e12));
    await storage.sync();
    await evict();
    expect([await storage.get("a"), await storage.get("z"), await storage.getAlarm()]).toEqual([
      { n: 1 },
      undefined,
      4e12,
    ]);
    expect(await storage.get(["c", "b"])).toEqual(
      new Map([
        ["b", 2],
        ["c", 3],
      ]),
    );
    expect([...(await storage.list({ reverse: true, limit: 2 })).keys()]).toEqual(["c", "b"]);
    expect([await storage.delete("a"), await storage.delete(["a", "b"])]).toEqual([true, 1]);
    await storage.deleteAlarm();
    expect(await storage.getAlarm()).toBeNull();
    await failure(storage.put("u", undefined));
    await storage.deleteAll();
    expect(await storage.list()).toEqual(new Map());
  });

  it("acts on fields, and hides and refuses the library's keys", async () => {
    const { stub } = spawn(Shop, backend);
    await stub.$once("k").$storage.put("sales", ["x"]);
    expect([await stub.sales, await stub.$storage.list()]).toEqual([
      ["x"],
      new Map([["sales", ["x"]]]),
    ]);
    for (const key of ["persisted", "__hyper:meta"]) {
      for (const call of [
        (s) => s.get(key),
        (s) => s.get([key]),
        (s) => s.put(key, 1),
        (s) => s.delete([key]),
      ]) {
        expect((await failure(call(stub.$storage))).code).toBe("FORBIDDEN");
      }
    }
    await stub.$storage.deleteAll();
    expect(await stub.sales).toEqual([]);
  });
});
