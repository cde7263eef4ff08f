import { hyper } from "hyper-durable";
import { enableAdmin, importObject, routeAdmin } from "hyper-durable/admin";
import { HyperRoom } from "hyper-durable/room";
import { describe, expect, it, vi } from "vitest";
import { spawnRoom, until } from "../room/support.js";
import { BACKENDS, namespaceOf, spawn } from "../support/objects.js";
import { records, spawnOpen } from "../support/open.js";
import { Bare, HEADER, inspect, Money, OWN, Shop, sealed } from "./support.js";

const labels = ({ rows }) => rows.map((row) => row.label ?? row.key);

describe("the gate", () => {
  let wakes = 0;
  class Counted extends Shop {
    onStart() {
      wakes++;
    }
  }

  it("serves its own paths alone, under a strict policy", async () => {
    const { request } = inspect(spawn(Counted), { prefix: "/staff/data/" });
    for (const path of ["/", "/admin/", "/staff/database"]) expect(await request(path)).toBeNull();
    expect((await request("/staff/data")).headers.get("Location")).toBe("/staff/data/");
    expect((await request("/staff/data/other")).status).toBe(404);
    const page = await request("/staff/data/");
    expect(page.headers.get("Content-Security-Policy")).toMatch(
      /default-src 'none'; script-src 'self';/,
    );
    expect(await page.text()).not.toMatch(/https?:|\/\//);
    await expect(routeAdmin(new Request("https://app.test/"), {}, {} as any)).rejects.toThrow(
      /needs authorize/,
    );
  });

  it.each([false, undefined, 1, "true", {}])(
    "wakes nothing when authorize gives %s",
    async (verdict) => {
      const before = wakes;
      const { request, post } = inspect(spawn(Counted), { authorize: async () => verdict });
      const responses = [
        await request("/admin/"),
        await post("overview"),
        await post("export"),
        await post("import"),
      ];
      expect([responses.map(({ status }) => status), wakes]).toEqual([
        [403, 403, 403, 403],
        before,
      ]);
    },
  );

  it("tells authorize which object, and whether it writes", async () => {
    const authorize = vi.fn((_, { write }) => !write);
    const shop = spawn(Counted);
    const { post } = inspect(shop, { authorize });
    const ops = ["overview", "export", "setField", "cancelJob", "retryJob", "import"];
    const statuses = [];
    for (const op of ops) {
      const response = await post(op);
      await response.text();
      statuses.push(response.status);
    }
    expect(statuses).toEqual([200, 200, 403, 403, 403, 403]);
    expect(authorize.mock.calls[0][1]).toEqual({
      write: false,
      namespace: "shops",
      id: `${shop.id}`,
    });
    expect((await post("finishImport")).status).toBe(404);
  });

  it("takes nothing from a page on another origin", async () => {
    const before = wakes;
    const { post, request } = inspect(spawn(Counted));
    const input = { field: "name", text: '"Changed"' };
    for (const headers of [
      {},
      { Origin: OWN.Origin },
      { ...OWN, Origin: "https://other.test" },
      { ...OWN, Origin: "null" },
    ]) {
      expect((await post("setField", input, headers)).status).toBe(403);
    }
    expect((await request("/admin/api/overview?namespace=shops&name=a")).status).toBe(403);
    expect(wakes).toBe(before);
  });

  it("takes a namespace that is typed already", async () => {
    const { id, namespace } = spawn(Shop);
    const { ask } = inspect({ id, namespace: hyper(namespace) });
    expect((await ask("overview")).className).toBe("Shop");
  });

  it("offers the names that list gives, and explains a bad id", async () => {
    const list = (namespace, search) => new Set([`${namespace} ${search}`]);
    const { request } = inspect({ namespace: namespaceOf(Shop) }, { list });
    const post = async (path) =>
      await (await request(`/admin/api/${path}`, { method: "POST", headers: OWN })).text();
    expect(await post("names?namespace=shops&search=a")).toBe('{"value":["shops a"]}');
    expect(await post("overview?namespace=shops&id=ann")).toMatch(/64 hexadecimal digits/);
    expect(await post("overview?namespace=constructor&name=a")).toMatch(/no namespace/);
  });
});

describe.each(BACKENDS)("on %s", (backend) => {
  it("stores nothing, and shows no handle, secret or transient field", async () => {
    class Guarded extends Bare {
      static options = { transient: ["cache"] };
      name = "New";
      cache = "hunter2";
      bindings = this.env;
      bucket = this.env.BUCKET;
    }
    const object = spawn(Guarded, backend);
    const { ask } = inspect(object);
    expect((await ask("overview")).fields).toEqual([
      { name: "name", stored: false, type: "string", text: '"New"', opens: false, bytes: 7 },
    ]);
    for (const field of ["env", "bindings", "bucket", "cache", "ctx", "__hyper:jobs"]) {
      expect(await ask("children", { root: { field }, path: [] })).toMatch(/has no field/);
      expect(await ask("fieldText", { field })).toMatch(/has no field/);
    }
    await ask("keys");
    expect((await object.rows()).size).toBe(0);
    expect(await ask("setField", { field: "env", text: "1" })).toMatch(/no stored field/);
  });

  it("walks a paged field, a page at a time, with its real types", async () => {
    const object = spawnOpen(Bare, backend);
    await object.call((self) => {
      const byKey = new Map(records(3000).map((one) => [`key ${one.id}`, one]));
      self.big = { byKey, list: [...records(3000), new Money(5n)], text: "ab".repeat(40_000) };
    });
    const { ask } = inspect(object);
    const open = (path, paging = {}) =>
      ask("children", { root: { field: "big" }, path, ...paging });
    expect((await open([])).rows.map(({ type }) => type)).toEqual(["Map", "Array", "String"]);
    const first = await open([0]);
    expect([
      first.total,
      first.rows.length,
      labels(await open([0], { after: first.next }))[0],
    ]).toEqual([3000, 50, "key 50"]);
    expect(labels(await open([0], { search: "y 299" }))).toHaveLength(11);
    expect((await open([1], { search: "3000" })).rows).toEqual([
      { label: "3000", index: 3000, type: "Money", text: "5n", opens: false },
    ]);
    expect((await open([0, 2999])).rows[1]).toMatchObject({ label: "name", text: '"item 2999"' });
    expect((await open([2])).rows[1]).toMatchObject({ label: "120", text: "ab".repeat(60) });
    expect(await open([9])).toMatch(/no longer there/);
    expect((await ask("overview")).fields[0].bytes).toBeGreaterThan(800_000);
  });
});

describe.each(BACKENDS)("what was shown, on %s", (backend) => {
  it.each([
    ["a Date", () => new Date(1), () => new Date(2)],
    ["bytes", () => new Uint8Array([1]), () => new Uint8Array([2])],
    ["an instance", () => new Money(1), () => new Money(2)],
    ["a value in pages", () => records(3000), () => records(3001)],
  ])("is all that a set replaces: %s", async (_, before, after) => {
    const object = spawnOpen(Bare, backend);
    const assign = (make) => object.call((self) => void (self.held = make()));
    const { ask } = inspect(object);
    await assign(before);
    const { stamp } = await ask("fieldState", { field: "held" });
    await assign(after);
    const now = await ask("setField", { field: "held", text: "0", stamp });
    expect(await object.woken((self) => self.held)).toEqual(after());
    expect(await ask("setField", { field: "held", text: "0", stamp: now.stamp })).toBeNull();
    expect(await object.woken((self) => self.held)).toBe(0);
  });

  it("is found again in a Map, a Set and a list of large items", async () => {
    const object = spawnOpen(Bare, backend);
    await object.call((self) => {
      const made = (size) => ["a", "b"].map((name) => ({ name, more: records(size) }));
      self.map = new Map(made(1).map((one) => [one.name, one]));
      self.set = new Set(made(1));
      self.list = made(3000);
    });
    const { ask } = inspect(object);
    const roots = ["map", "set", "list"].map((field) => ({ field }));
    const shown = await Promise.all(roots.map((root) => ask("children", { root, path: [] })));
    await object.call((self) => {
      self.map.delete("a");
      self.set.delete([...self.set][0]);
      self.list.shift();
    });
    for (const [at, root] of roots.entries()) {
      const open = (n) => ask("children", { root, path: [n], stamps: [shown[at].rows[n].stamp] });
      expect(await open(0), root.field).toMatch(/no longer there/);
      expect((await open(1)).rows[0].text, root.field).toBe('"b"');
    }
  });

  it("is empty until something is stored", async () => {
    const object = spawnOpen(Bare, backend);
    const { ask } = inspect(object);
    expect((await ask("overview")).isEmpty).toBe(true);
    await object.call((self) => void (self.held = 1));
    expect((await ask("overview")).isEmpty).toBe(false);
  });
});

it("knows a mistyped name for empty on a later wake too, after its migrations have run", async () => {
  class Migrated extends Shop {
    static migrations = [{ id: 1, description: "Add a log", sql: "create table log (line)" }];
  }
  const shop = spawn(Migrated);
  const { ask } = inspect(shop);
  await ask("overview");
  await shop.evict();
  expect(await ask("overview")).toMatchObject({ migrated: 1, isEmpty: true });
});

it("gives the whole of a blob, by a key of several columns", async () => {
  const shop = spawnOpen(Shop);
  await shop.call(({ storage: { sql } }) => {
    sql.exec("create table t (a, b, body, primary key (a, b desc)) without rowid");
    sql.exec("insert into t values ('k', 1, zeroblob(40)), ('k', 2, zeroblob(32))");
  });
  const { ask } = inspect(shop);
  const { cut } = await ask("rows", { table: "t" });
  expect(cut).toMatchObject([null, { columns: [2] }]);
  expect(await ask("cell", { table: "t", ...cut[1], column: 2 })).toBe(`x'${"00".repeat(40)}'`);
});

it("pages and searches a HyperMap, a table, the jobs and the user's keys", async () => {
  const shop = spawnOpen(Shop);
  await shop.call(({ users, storage, jobs }) => {
    storage.sql.exec(
      "create table t (sku text primary key, n); create table u (id integer primary key)",
    );
    for (let n = 100; n < 220; n++) {
      users.set(`k${n}`, { n });
      storage.kv.put(`${n % 2 ? "K" : "k"}${n}`, [n]);
      storage.sql.exec("insert into t values (?, ?)", `k${n}`, n);
      storage.sql.exec("insert into u values (?)", n);
      jobs.set(`k${n}`, { at: new Date(4e12 + n) }, "note", new Money(n));
    }
  });
  const { ask } = inspect(shop);
  for (const [op, input] of [
    ["entries", { field: "users" }],
    ["keys", {}],
    ["rows", { table: "t" }],
    ["jobs", {}],
  ] as const) {
    const seen = new Set();
    let after;
    do {
      const { rows, next } = await ask(op, { ...input, after });
      for (const row of rows) seen.add(JSON.stringify(row));
      after = next;
    } while (after);
    expect(seen.size, op).toBe(120);
  }
  expect(labels(await ask("entries", { field: "users", search: "k21" }))).toHaveLength(10);
  expect(labels(await ask("keys", { search: "K21" }))).toHaveLength(5);
  expect((await ask("rows", { table: "t", search: "k219" })).rows).toEqual([
    ["120", "'k219'", "219.0"],
  ]);
  expect((await ask("rows", { table: "u", search: "150" })).rows).toEqual([["150"]]);
  expect(
    (await ask("children", { root: { field: "users", entry: "k100" }, path: [] })).rows[0].text,
  ).toBe("100");
  expect((await ask("jobs", { search: "k150" })).rows).toMatchObject([
    { call: "note(150)", next: 4e12 + 150, failures: 0 },
  ]);
  expect(await ask("cancelJob", { name: "k150" })).toBe(true);
  expect(await shop.woken((self) => self.jobs.list().length)).toBe(119);
});

describe("setting a field", () => {
  it("takes back the text that it gave, with its types", async () => {
    const shop = spawnOpen(Shop);
    const items = [new Date(5), 2n ** 70n, new Money(1e21), new Set([-0]), { $a: undefined }];
    await shop.stub.setItems(items);
    const { ask } = inspect(shop);
    const text = await ask("fieldText", { field: "items" });
    expect(await ask("setField", { field: "name", text })).toBeNull();
    expect(await shop.woken((self) => self.name)).toEqual(items);
  });

  it("takes a time as other tools write it", async () => {
    const shop = spawnOpen(Shop);
    const times = ["2030-01-31 09:00:00Z", "2030-01-31T10:00+0100", "2030-01-31 14:30:00.0+05:30"];
    const text = JSON.stringify(times.map((time) => ({ $Date: time })));
    await inspect(shop).ask("setField", { field: "items", text });
    expect(await shop.stub.items).toEqual(times.map(() => new Date("2030-01-31T09:00:00Z")));
  });

  it.each([
    ["", "Line 1, column 1: expected a value"],
    ["hello", "Line 1, column 1: expected a value"],
    ['{\n  "a": 1,\n}', "Line 3, column 1: expected a key"],
    ["{'a': 1}", "Line 1, column 2: expected a key in double quotes"],
    ["[1, 2\r\n  3]", "Line 2, column 3: expected a comma or ]"],
    ['["a", “b”]', "column 7: expected a value. Text goes in straight double quotes"],
    ['"C:\\Users"', "column 4: write a backslash"],
    ['"open', "column 6: expected a closing quote"],
    ["1,5", "column 2: expected the end"],
    ['{"a": 1, "a": 2}', 'column 10: the key "a" is there twice'],
    ["[1234567890123456789]", "column 2: 1234567890123456789 would be rounded"],
    ['{"a": [{"$Date": "01/02/2030"}]}', "At value.a[0]: $Date is wrong"],
    ['{"$Date": "2030-01-02T09:00"}', "$Date is wrong"],
    ['{"$date": 1}', "$date is wrong"],
    ["[".repeat(5000) + "]".repeat(5000), "nested too deeply"],
  ])("says where %#, which does not parse, goes wrong", async (text, message) => {
    const shop = spawnOpen(Shop);
    expect(await inspect(shop).ask("setField", { field: "name", text })).toContain(message);
    expect(await shop.stub.name).toBe("New");
  });
});

it("shows a room's connections, whose clients follow a set and an import", async () => {
  class Lobby extends HyperRoom<any> {
    static options = { sync: ["topic"] };
    topic = "ducks";
    constructor(ctx, env) {
      super(ctx, env);
      enableAdmin(this);
    }
    onConnect(connection) {
      connection.setState({ user: "ann" });
    }
  }
  const lobby = spawnRoom(Lobby);
  const room = await lobby.ready({ id: "a" }, "?token=secret");
  const { ask } = inspect(lobby);
  expect((await ask("connections")).rows).toEqual([
    { id: "a", tags: "", state: '{user: "ann"}', topics: "" },
  ]);
  await ask("setField", { field: "topic", text: '"geese"' });
  await until(() => expect(room.state.topic).toBe("geese"));
  const file = await sealed([HEADER, { type: "field", field: "topic", value: "swans" }]);
  await importObject(lobby.stub, file, { replace: true });
  await until(() => expect(room.state.topic).toBe("swans"));
});
