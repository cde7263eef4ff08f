import { HyperMap } from "hyper-durable";
import { describe, expect, it } from "vitest";
import { BACKENDS, failure, io } from "../../support/objects.js";
import { Open, records, spawnOpen } from "../../support/open.js";

class Converted extends Open {
  count = 0;
  items: unknown[] = [];
}

describe.each(BACKENDS)("the user's storage calls on %s", (backend) => {
  it("act on the field whose key they name", async () => {
    const { call, woken } = spawnOpen(Converted, backend);
    await call(async (self) => {
      const { storage } = self.ctx;
      self.count = 1;
      expect(await storage.get("count")).toBe(1);
      await storage.put("count", 2);
      expect(self.count).toBe(2);
      const given = records(2000);
      await storage.put({ items: given, other: "o" });
      given.pop();
      (await storage.get("items")).pop();
      expect(self.items).toHaveLength(2000);
      expect([...(await storage.get(["other", "count", "none"]))]).toEqual([
        ["count", 2],
        ["other", "o"],
      ]);
    });
    expect(await woken()).toEqual({ count: 2, items: records(2000) });
    await call(async (self) => {
      expect(await self.storage.delete(["items", "other", "none"])).toBe(2);
      expect(await self.storage.delete("items")).toBe(false);
      expect(["items" in self, await self.storage.get("items")]).toEqual([false, undefined]);
      await self.storage.put("items", [1]);
      expect(self.items).toEqual([1]);
    });
    expect(await woken()).toEqual({ count: 2, items: [1] });
  });

  it("keep a reference valid when a field is put back under its own key", async () => {
    const { call, woken } = spawnOpen(Converted, backend);
    await call(async (self) => {
      const { items } = self;
      await self.storage.put("items", items);
      items.push(1);
    });
    expect(await woken((self) => self.items)).toEqual([1]);
  });

  it("work in the constructor, on a paged field too", async () => {
    let seen;
    const { stub, deploy, woken } = spawnOpen(Converted, backend);
    await stub.setItems(records(2000));
    await deploy(
      class extends Converted {
        constructor(ctx, env) {
          super(ctx, env);
          ctx.storage.get("items").then((items) => (seen = items.length));
          ctx.storage.put("count", 9);
        }
      },
    );
    expect(await stub.count).toBe(9);
    expect([seen, await woken((self) => self.items.length)]).toEqual([2000, 2000]);
  });

  it("list fields whole, and none of the library's rows", async () => {
    const { call } = spawnOpen(Converted, backend);
    await call(async (self) => {
      self.items = records(2000);
      await self.storage.put({ A: 1, z: 2 });
      const keys = async (options?) => [...(await self.storage.list(options)).keys()];
      expect((await self.storage.list()).get("items")).toEqual(records(2000));
      expect(await keys()).toEqual(["A", "count", "items", "z"]);
      expect(await keys({ reverse: true, limit: 2 })).toEqual(["z", "items"]);
      expect(await keys({ startAfter: "A", limit: 3 })).toEqual(["count", "items", "z"]);
      expect(await keys({ start: "d", end: "z" })).toEqual(["items"]);
      expect(await keys({ end: "B" })).toEqual(["A"]);
      expect(await keys({ prefix: "_" })).toEqual([]);
      expect(await keys({ prefix: "c" })).toEqual(["count"]);
    });
  });

  it("cannot write the library's keys, or a value that a field cannot hold", async () => {
    const { call, woken } = spawnOpen(Converted, backend);
    for (const [body, code] of [
      [(self) => self.storage.put({ count: 5, persisted: 1 }), "FORBIDDEN"],
      [(self) => self.storage.delete("__hyper:meta"), "FORBIDDEN"],
      [(self) => self.storage.put({ count: 5, items: [new URL("https://a/")] }), "UNSTORABLE"],
    ] as const) {
      expect((await failure(call(body))).code).toBe(code);
    }
    expect(await woken()).toEqual({ count: 0, items: [] });
  });

  it("change no field when another value of the same put is refused", async () => {
    const { call, stub } = spawnOpen(Converted, backend);
    await failure(call((self) => self.storage.put({ count: 5, other: () => {} })));
    expect(await stub.count).toBe(0);
  });

  it("reset the object with deleteAll", async () => {
    const { call, stub, rows } = spawnOpen(Converted, backend);
    await stub.setCount(4);
    expect(await call((self) => self.storage.deleteAll().then(() => self.count))).toBe(0);
    expect((await rows()).size).toBe(0);
  });

  it.each([
    ["throws", () => Promise.reject(new Error("no"))],
    ["calls rollback", (txn) => txn.rollback()],
  ])("write a commit again when their transaction %s", async (_, end) => {
    const { call, stub, woken } = spawnOpen(Converted, backend);
    await call(async (self) => {
      const transaction = self.storage.transaction(async (txn) => {
        self.items = records(2000);
        await self.persist();
        await txn.put({ count: 5, other: 1 });
        await io();
        await end(txn);
      });
      await transaction.catch(() => {});
    });
    expect(await stub.count).toBe(0);
    expect(await woken()).toEqual({ count: 0, items: records(2000) });
    expect(await stub.$storage.get("other")).toBeUndefined();
  });

  it("keep what a transaction that succeeds puts in a field", async () => {
    const { call, woken } = spawnOpen(Converted, backend);
    await call((self) =>
      self.storage.transaction(async (txn) => txn.put("count", (await txn.get("count")) + 1)),
    );
    expect(await woken((self) => self.count)).toBe(1);
  });
});

describe("the synchronous storage API", () => {
  it("acts on fields", async () => {
    const { call, woken } = spawnOpen(Converted);
    await call((self) => {
      const { kv } = self.storage;
      kv.put("count", kv.get("count") + 1);
      kv.put("other", 1);
      self.items = records(2000);
      expect([...kv.list({ limit: 2 })]).toEqual([
        ["count", 1],
        ["items", records(2000)],
      ]);
      expect([kv.delete("items"), kv.delete("other"), kv.delete("none")]).toEqual([
        true,
        true,
        false,
      ]);
    });
    expect(await woken()).toEqual({ count: 1, items: [] });
  });

  it("writes a commit again after transactionSync rolls it back", async () => {
    const { call, woken } = spawnOpen(Converted);
    const attempt = (self) =>
      self.storage.transactionSync(() => {
        self.items.push(1);
        self.storage.kv.put("count", 5);
        throw new Error("no");
      });
    await failure(call(attempt));
    expect(await woken()).toEqual({ count: 0, items: [1] });
  });
});

describe("the user's storage calls beside a HyperMap", () => {
  class Site extends Converted {
    map = new HyperMap([["a", 1]]);
  }

  it("cannot replace it in a transaction of their own, which could not bring it back", async () => {
    const { call, woken } = spawnOpen(Site);
    const attempt = call((self) => self.storage.transaction((txn) => txn.delete("map")));
    expect((await failure(attempt)).code).toBe("IN_TRANSACTION");
    expect(await woken((self) => self.map.get("a"))).toBe(1);
  });

  it("can list many keys while the map is read", async () => {
    const { call, woken } = spawnOpen(Site);
    await call(({ storage }) =>
      records(100).forEach(({ id }) => void storage.kv.put(`z${id}`, id)),
    );
    const list = (self) => Array.from(self.storage.kv.list(), ([key]) => [...self.map] && key);
    expect(await woken(list)).toHaveLength(103);
  });
});
