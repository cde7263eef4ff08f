import { LIMITS } from "hyper-durable";
import { describe, expect, it } from "vitest";
import { BACKENDS, failure, io } from "../support/objects.js";
import { exactly, Open, spawnOpen } from "../support/open.js";

const start = () => ({
  rows: [{ id: 3 }, { id: 1 }, { id: 2 }],
  done: [],
  deep: { a: { b: { c: 1, d: 2 } } },
  map: new Map<any, any>([
    ["k", { n: 1 }],
    ["l", 2],
  ]),
  set: new Set<any>([1, 2]),
  date: new Date(0),
  bytes: new Uint8Array([1, 2, 3, 4, 5]),
  buffer: new ArrayBuffer(4),
  error: new TypeError("first"),
  zero: 0,
  list: [undefined, 0, 1],
});

const MUTATIONS: Record<string, (fields: any) => unknown> = {
  "a nested assignment": (f) => f.deep.a.b.c++,
  "a nested delete": (f) => delete f.deep.a.b.c,
  "a key moved to the end": (f) => Object.assign(f.deep.a.b, delete f.deep.a.b.c && { c: 1 }),
  "a key named __proto__": (f) => Object.assign(f, { deep: JSON.parse('{"__proto__":{"x":1}}') }),
  "a sort in place": (f) => f.rows.sort((a, b) => a.id - b.id),
  "a filter": (f) => Object.assign(f, { rows: f.rows.filter((row) => row.id > 1) }),
  "a shorter length": (f) => Object.assign(f.rows, { length: 1 }),
  "a longer length": (f) => Object.assign(f.rows, { length: 9 }),
  "a hole in place of undefined": (f) => delete f.list[0],
  "a hole and a name": (f) => Object.assign(f.list, delete f.list[0] && { total: 1 }),
  "a name on an array": (f) => Object.assign(f.rows, { total: 6 }),
  "a record moved and then edited": (f) => f.done.push(f.rows.pop()) && f.done[0].id++,
  "a record in two places": (f) => f.done.push(f.rows[0]) && f.rows[0].id++,
  "a Map's set": (f) => f.map.set({ key: 1 }, [1]),
  "a Map's value": (f) => f.map.get("k").n++,
  "a Map's order": (f) => f.map.delete("k") && f.map.set("k", { n: 1 }),
  "a Map's clear": (f) => f.map.clear(),
  "a Set's add and delete": (f) => f.set.add({ n: 1 }).delete(1),
  "a Date's setter": (f) => f.date.setUTCFullYear(2030),
  "an invalid Date": (f) => f.date.setTime(Number.NaN),
  "a typed array's last byte": (f) => f.bytes[4]++,
  "a view on a buffer": (f) => new DataView(f.buffer).setInt16(1, -2),
  "a part of a larger buffer": (f) =>
    Object.assign(f, { bytes: new Float64Array([1, 2, 3]).subarray(1) }),
  "an Error's message": (f) => Object.assign(f.error, { message: "second" }),
  "an Error with a cause": (f) => Object.assign(f, { error: new RangeError("r", { cause: [1] }) }),
  "a RegExp": (f) => Object.assign(f, { zero: /a+/giu }),
  "a bigint": (f) => Object.assign(f, { zero: -(2n ** 80n) }),
  "-0": (f) => Object.assign(f, { zero: -0 }),
  "-0 in an array": (f) => f.list.splice(1, 1, -0),
  NaN: (f) => Object.assign(f, { zero: Number.NaN }),
  null: (f) => Object.assign(f, { deep: null }),
  undefined: (f) => Object.assign(f, { deep: undefined }),
  "a lone surrogate": (f) => Object.assign(f, { zero: "\ud800" }),
  "a value that looks like an index": (f) =>
    Object.assign(f, { deep: { "__hyper:kind": "Array", parts: [] } }),
};

class Everything extends Open {
  constructor(ctx, env) {
    super(ctx, env);
    Object.assign(this, start());
  }
}

describe.each(BACKENDS)("values on %s", (backend) => {
  it.each(Object.entries(MUTATIONS))("keeps %s", async (_, mutate) => {
    const { call, woken } = spawnOpen(Everything, backend);
    await call(() => {});
    await call((self) => void mutate(self));
    const expected = start();
    mutate(expected);
    expect(await woken((self) => exactly(self.toObject()))).toBe(exactly(expected));
  });

  it("undoes all of those in place when a commit fails", async () => {
    const { call } = spawnOpen(Everything, backend);
    let held;
    await call((self) => {
      held = self.toObject();
    });
    for (const mutate of Object.values(MUTATIONS)) {
      await failure(call((self) => mutate(Object.assign(self, { bad: [() => {}] })) && null));
      await call((self) => {
        expect(exactly(self.toObject())).toBe(exactly(start()));
        for (const [name, value] of Object.entries(held)) expect(self[name]).toBe(value);
      });
    }
  });

  it("follows a reference held across an await, and from an earlier call", async () => {
    const { call, woken } = spawnOpen(Everything, backend);
    let row;
    await call(async (self) => {
      row = self.rows[0];
      await io();
      row.id = 30;
    });
    await call(() => void row.id++);
    expect(await woken((self) => self.rows[0])).toEqual({ id: 31 });
  });

  it("follows an equal object that took another's place", async () => {
    const { call, woken } = spawnOpen(Everything, backend);
    const row = { id: 3 };
    await call(() => {});
    await call((self) => void self.rows.splice(0, 1, row));
    await call(() => void row.id++);
    expect(await woken((self) => self.rows[0])).toEqual({ id: 4 });
  });

  it("brings back an object that stood in two places as two copies", async () => {
    const { call, woken } = spawnOpen(Everything, backend);
    await call((self) => void self.rows.push(self.rows[0]));
    expect(await woken((self) => [self.rows[0] === self.rows[3], self.rows[3]])).toEqual([
      false,
      { id: 3 },
    ]);
  });

  it("stores the data behind a Proxy, which storage itself refuses", async () => {
    const { call, woken } = spawnOpen(Everything, backend);
    await call((self) => {
      self.rows = new Proxy([new Proxy({ id: 1 }, {})], {});
    });
    await call((self) => void self.rows[0].id++);
    expect(await woken((self) => self.rows)).toEqual([{ id: 2 }]);
  });

  it("stores what RPC returned, and hands fields to other objects", async () => {
    const other = spawnOpen(Everything, backend);
    const { call, woken } = spawnOpen(Everything, backend);
    await call(async (self) => {
      await other.raw().__hyper("set", "got", [self.map]);
      self.deep = await other.raw().__hyper("get", "deep", []);
      self.done = structuredClone(self.rows);
    });
    expect(await woken()).toMatchObject({ deep: start().deep, done: start().rows });
    expect(await other.stub.got).toEqual(start().map);
  });

  class Decimal {}
  const nest = (depth) => (depth === 0 ? 1 : [nest(depth - 1)]);
  it.each<[string, (self: any) => unknown, RegExp]>([
    [
      "a class instance",
      (f) => f.rows.push({ price: new Decimal() }),
      /Everything\.rows\[3\]\.price: it is an instance of Decimal/,
    ],
    [
      "a nested function",
      (f) => Object.assign(f, { settings: { hook: { fn() {} } } }),
      /settings\.hook\.fn: it is a function/,
    ],
    ["a cycle", (f) => Object.assign(f.deep.a, { up: f.deep }), /deep\.a\.up: it contains itself/],
    ["deep nesting", (f) => f.done.push(nest(LIMITS.depth)), /more than 100 levels/],
    ["a symbol", (f) => f.map.set("a b", Symbol()), /map\.get\("a b"\): it is a symbol/],
    ["a symbol key", (f) => f.done.push({ [Symbol("s")]: 1 }), /done\[0\].*Symbol\(s\)/],
    [
      "a getter",
      (f) =>
        f.done.push({
          get total() {
            return 1;
          },
        }),
      /done\[0\].*total/,
    ],
    ["a property on a Map", (f) => Object.assign(f.map, { oops: 1 }), /map.*oops/],
    ["a property on an Error", (f) => Object.assign(f.error, { code: 1 }), /error.*code/],
    ["a promise", (f) => f.set.add(Promise.resolve()), /set\[2\].*Promise/],
    ["a subclass of Array", (f) => f.done.push(new (class List extends Array {})()), /List/],
  ])("refuses %s, and writes nothing of that commit", async (_, mutate, message) => {
    const { call, callRaw, woken } = spawnOpen(Everything, backend);
    const body = (self) => {
      self.zero = 1;
      mutate(self);
    };
    const error = await failure(call(body));
    expect(error.code).toBe("UNSTORABLE");
    expect(error.message).toMatch(message);
    expect(error.message).toMatch(/options\.transient/);
    await expect(callRaw(body)).rejects.toThrow(message);
    expect(await call((self) => exactly(self.toObject()))).toBe(exactly(start()));
    expect(await woken((self) => exactly(self.toObject()))).toBe(exactly(start()));
  });

  it("stores nesting up to the limit", async () => {
    const { stub, evict } = spawnOpen(Open, backend);
    await stub.setDeep(nest(LIMITS.depth));
    await evict();
    expect(await stub.deep).toEqual(nest(LIMITS.depth));
  });

  it("goes back even if the changed object was then frozen", async () => {
    const { call } = spawnOpen(Everything, backend);
    await failure(call((self) => void Object.freeze(Object.assign(self.deep.a, { bad() {} }))));
    expect(await call((self) => self.deep)).toEqual(start().deep);
  });

  it("names a default that cannot be stored", async () => {
    const { stub } = spawnOpen(
      class Cart extends Open {
        total = new Decimal();
      },
      backend,
    );
    expect((await failure(stub.toObject())).message).toMatch(/Cart\.total.*Decimal/);
  });

  it("lets a call mend a cycle that other code stored", async () => {
    const { call, onDisk, woken } = spawnOpen(Everything, backend);
    const ring: any = { n: 1 };
    ring.next = ring;
    await onDisk((storage) => storage.put("deep", ring));
    expect((await failure(call((self) => self.deep.n))).message).toMatch(/deep\.next/);
    await call((self) => delete self.deep.next);
    expect(await woken((self) => self.deep)).toEqual({ n: 1 });
  });
});
