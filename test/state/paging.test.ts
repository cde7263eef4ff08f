import { LIMITS } from "hyper-durable";
import { describe, expect, it } from "vitest";
import { BACKENDS, failure } from "../support/objects.js";
import { exactly, Open, records, spawnOpen } from "../support/open.js";

const MiB = 1024 * 1024;
const noise = (length) => Uint8Array.from({ length }, (_, at) => (at * 31 + (at >> 11)) % 251);
const digest = async (bytes) => new Uint8Array(await crypto.subtle.digest("SHA-256", bytes)).join();
const pageKeys = (rows) => [...rows.keys()].filter((key) => key.startsWith("__hyper:page:"));

/** No less than what storage takes for a row: two bytes a character, and room for each tag. */
function bytesAtMost(value): number {
  if (typeof value === "string") return 4 + 2 * value.length;
  if (Object(value) !== value) return 9 + String(value).length;
  if (ArrayBuffer.isView(value)) return 16 + value.buffer.byteLength;
  const items = value[Symbol.iterator] ? [...value] : Object.entries(value).flat();
  return items.reduce((sum, item) => sum + bytesAtMost(item), 8);
}

const LARGE: Record<string, () => unknown> = {
  records: () => ({ a: { b: [1, records(5000), 2] } }),
  Map: () => new Map(records(3000).map((record) => [record.name, record])),
  Set: () => new Set(records(20_000).map((record) => record.name)),
  dictionary: () => Object.fromEntries(records(3000).map((record) => [record.name, record])),
  "sparse array": () =>
    Object.assign([], Object.fromEntries(records(3000).map((r) => [r.id * 7, r]))),
  "long keys": () => ({ ["k".repeat(200_000)]: new Map([[records(2000), "é".repeat(90_000)]]) }),
  Float64Array: () => new Float64Array(50_000).map((_, at) => at / 3),
  ArrayBuffer: () => noise(300_001).buffer,
  bigint: () => -(7n ** 60_000n),
  Error: () => new TypeError("x".repeat(200_000), { cause: records(1000) }),
  RegExp: () => new RegExp(Array.from({ length: 9000 }, (_, at) => `w${at}`).join("|"), "i"),
};

describe.each(BACKENDS)("large fields on %s", (backend) => {
  it.each(Object.entries(LARGE))("pages a large %s, and joins it again", async (_, make) => {
    const { call, woken, rows } = spawnOpen(Open, backend);
    await call((self) => void Object.assign(self, { data: make() }));
    const paged = await rows();
    expect(pageKeys(paged).length).toBeGreaterThan(1);
    for (const row of paged.values()) expect(bytesAtMost(row)).toBeLessThan(128 * 1024);
    expect(await woken((self) => exactly(self.data) === exactly(make()))).toBe(true);

    await woken((self) => void Object.assign(self, { data: "small" }));
    expect([...(await rows()).keys()]).toEqual(["__hyper:meta", "data", "persisted"]);
  });

  it("returns 10 MB of bytes and 9 MB of emoji exactly", async () => {
    const bytes = noise(10_000_000);
    const emoji = `a${"🦆🌍😀".repeat(750_000)}`;
    const { stub, evict, call, rows } = spawnOpen(Open, backend);
    await stub.setData(bytes);
    await evict();
    expect(await digest(await stub.data)).toBe(await digest(bytes));
    await stub.setData(emoji);
    await evict();
    expect((await stub.data) === emoji).toBe(true);
    await call((self) => delete self.data);
    expect(pageKeys(await rows())).toEqual([]);
  });

  it("opens a large value in one row, and pages it at its next change", async () => {
    const { call, onDisk, rows, woken } = spawnOpen(Open, backend);
    await onDisk((storage) => storage.put({ list: records(1500), persisted: new Set(["list"]) }));
    expect(await call((self) => self.list.length)).toBe(1500);
    expect(pageKeys(await rows())).toEqual([]);
    await call((self) => self.list.push(...records(1, 1500)));
    expect(pageKeys(await rows()).length).toBeGreaterThan(1);
    expect(await woken((self) => self.list)).toEqual(records(1501));
  });

  it.each<[string, (storage: any, keys: string[]) => unknown]>([
    ["a missing page", (storage, [key]) => storage.delete(key)],
    ["a missing index", (storage) => storage.delete("list")],
    ["a page of garbage", (storage, [key]) => storage.put(key, "garbage")],
    ["a page in another's place", async (storage, [a, b]) => storage.put(a, await storage.get(b))],
    [
      "a page cut short",
      async (storage, [key]) => storage.put(key, { ...(await storage.get(key)), items: [] }),
    ],
  ])("names the field for %s, and lets it be replaced", async (_, damage) => {
    class Store extends Open {
      list = [];
      other = 1;
    }
    const { stub, onDisk, rows } = spawnOpen(Store, backend);
    await stub.setList(records(2000));
    const keys = pageKeys(await rows());
    await onDisk((storage) => damage(storage, keys));
    expect(await failure(stub.list)).toMatchObject({
      code: "DAMAGED",
      message: expect.stringContaining("Store.list"),
    });
    expect(await stub.setOther(2)).toBe(2);
    await stub.setList([1]);
    expect(pageKeys(await rows())).toEqual([]);
    expect(await stub.list).toEqual([1]);
  });
});

it("keeps each call within 128 keys on KEY_VALUE", async () => {
  const counts = [];
  const { call, inside } = spawnOpen(
    class extends Open {
      constructor(ctx, env) {
        for (const name of ["get", "put", "delete"]) {
          const method = ctx.storage[name].bind(ctx.storage);
          ctx.storage[name] = (keys, ...rest) => {
            if (typeof keys === "object") counts.push(Object.keys(keys).length);
            return method(keys, ...rest);
          };
        }
        super(ctx, env);
        for (let at = 0; at < 200; at++) this[`field${at}`] = at;
      }
    },
    "KEY_VALUE",
  );
  await call((self) => void Object.assign(self, { data: noise(6_000_000) }));
  await call((self) => delete self.data);
  expect(await inside((self) => self.field199)).toBe(199);
  expect(Math.max(...counts)).toBe(128);
});

describe("rows written", () => {
  const extra = () => records(1, 1e6 + Math.floor(Math.random() * 1e6))[0];
  const names = () => records(60_000).map((record) => record.name);
  it.each<[string, () => unknown, ((data: any, self: any) => unknown)[]]>([
    [
      "60,000 nested records",
      () => ({ title: "t", inner: { list: records(60_000) } }),
      [
        (data) => data.inner.list.push(extra()),
        (data) => data.inner.list[31_000].qty++,
        (data) => data.inner.list.push(data.inner.list.shift()),
        (data) => data.inner.list.splice(20_000, 0, extra()),
        (data) => data.inner.list.splice(40_000, 1),
        (data, self) =>
          Object.assign(self, {
            data: { ...data, inner: { list: [extra(), ...data.inner.list] } },
          }),
        (data, self) =>
          Object.assign(self, { data: structuredClone(data) }).data.inner.list[9].qty++,
      ],
    ],
    [
      "a Map",
      () => new Map(names().map((name) => [name, 0])),
      [
        (m) => m.set(extra().name, 1),
        (m) => m.set("item 777", Math.random()),
        (m) => m.delete(m.keys().next().value),
      ],
    ],
    [
      "a Set",
      () => new Set(names()),
      [(s) => s.add(extra().name), (s) => s.delete([...s][30_000])],
    ],
    [
      "a dictionary",
      () => Object.fromEntries(names().map((name) => [name, 0])),
      [
        (d) => d["item 777"]++,
        (d) => Object.assign(d, { [extra().name]: 1 }),
        (d) => delete d[Object.keys(d)[30_000]],
      ],
    ],
    [
      "equal numbers",
      () => new Array(100_000).fill(0),
      [(a) => a[50_000]++, (a) => a.splice(70_000, 0, 0), (a) => a.push(a.shift() + 1)],
    ],
    ["bytes", () => noise(2_000_000), [(bytes) => bytes[1_000_001]++]],
    [
      "text",
      () => ({ text: names().join() }),
      [
        (d) => Object.assign(d, { text: `${d.text}!` }),
        (d) => Object.assign(d, { text: `${d.text.slice(0, 99_999)}new${d.text.slice(99_999)}` }),
      ],
    ],
  ])("are at most 5 for one change to %s, awake or just woken", async (_, make, changes) => {
    const { call, evict, rowsWritten, woken } = spawnOpen();
    await call((self) => void Object.assign(self, { data: make() }));
    for (const change of changes) {
      for (const wakes of [false, true]) {
        if (wakes) await evict();
        const rows = await rowsWritten(() => call((self) => void change(self.data, self)));
        expect(rows, String(change)).toBeGreaterThan(0);
        expect(rows, String(change)).toBeLessThanOrEqual(5);
      }
    }
    const print = (self) => digest(new TextEncoder().encode(exactly(self.data)));
    const inMemory = await call(print);
    expect(await woken(print)).toBe(inMemory);
  });

  it("stay at most 5 while a queue moves through many pages", async () => {
    const { call, rowsWritten, rows } = spawnOpen(
      Object.assign(class extends Open {}, { options: { pageBytes: 1024 } }),
    );
    await call((self) => void Object.assign(self, { data: { queue: records(100) } }));
    for (let at = 100; at < 250; at++) {
      const step = () =>
        call(({ data }) => data.queue.push(data.queue.shift() && records(1, at)[0]));
      expect(await rowsWritten(step)).toBeLessThanOrEqual(5);
    }
    expect(pageKeys(await rows()).length).toBeLessThan(25);
  });
});

describe("the size limit", () => {
  it("refuses growth past it, counting fields that are not loaded, and loses nothing", async () => {
    const { call, evict, woken } = spawnOpen();
    await call((self) => void Object.assign(self, { a: "a".repeat(12 * MiB), b: "b" }));
    await evict();
    for (const size of [5 * MiB, 3 * LIMITS.fieldBytes]) {
      const error = await failure(
        call((self) => void Object.assign(self, { b: "b".repeat(size) })),
      );
      expect(error).toMatchObject({
        code: "TOO_LARGE",
        message: expect.stringMatching(/Open\.b.*16 MiB.*HyperMap/),
      });
    }
    expect(await woken((self) => [self.a.length, self.b])).toEqual([12 * MiB, "b"]);
  });

  it("refuses a value that only sharing keeps small", async () => {
    const doubled = (depth) => (depth ? Array(2).fill(doubled(depth - 1)) : 0);
    const { call } = spawnOpen();
    expect((await failure(call((self) => void Object.assign(self, { a: doubled(60) })))).code).toBe(
      "TOO_LARGE",
    );
  });

  it("opens data that is past it, and lets that shrink", async () => {
    const { call, onDisk, woken } = spawnOpen();
    const names = Array.from({ length: 12 }, (_, at) => `f${at}`);
    await onDisk(async (storage) => {
      for (const name of names) await storage.put(name, "x".repeat(1.5 * MiB));
      await storage.put("persisted", new Set(names));
    });
    expect(
      (await failure(call((self) => void Object.assign(self, { f0: `${self.f0}x` })))).code,
    ).toBe("TOO_LARGE");
    await call((self) => void Object.assign(self, { f0: self.f0.slice(1) }));
    expect(await woken((self) => self.f0.length + self.f11.length)).toBe(3 * MiB - 1);
  });
});

it("reads a field from SQLite at its first use", async () => {
  const read = [];
  class Lazy extends Open {
    small = 0;
    large = [];
    constructor(ctx, env) {
      const { kv } = ctx.storage;
      const get = kv.get.bind(kv);
      kv.get = (key) => read.push(key) && get(key);
      super(ctx, env);
    }
  }
  const { call, stub, woken } = spawnOpen(Lazy);
  await stub.setLarge(records(2000));
  read.length = 0;
  await woken((self) => self.small++);
  expect(read.filter((key) => key.includes("large"))).toEqual([]);
  await call((self) => self.large.length);
  expect(read.filter((key) => key.includes("large")).length).toBeGreaterThan(2);
});
