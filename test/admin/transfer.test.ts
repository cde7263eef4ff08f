import { runDurableObjectAlarm } from "cloudflare:test";
import { DurableObject, env } from "cloudflare:workers";
import { HyperDurable as OlderBase } from "@ticketbridge/hyper-durable";
import { HyperMap } from "hyper-durable";
import { enableAdmin, exportObject, importObject } from "hyper-durable/admin";
import { addHttpRoutes } from "hyper-durable/http";
import { Scheduler } from "hyper-durable/schedule";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { sendable } from "../releases/values.js";
import { until } from "../room/support.js";
import { BACKENDS, failure, io, spawn } from "../support/objects.js";
import { exactly, Open, paused, records, spawnOpen } from "../support/open.js";
import { Bare, bodyOf, HEADER, linesOf, Money, Shop, sealed, textOf } from "./support.js";

const awkward = () => ({
  ...sendable(),
  tagged: [{ $Date: "not a date" }, { $: 1, other: 2 }, JSON.parse('{"__proto__":{"$x":1}}')],
  rare: [[1, , 3], /d(u+)ck/gi, new RangeError("Too far", { cause: 1n }), new Date(Number.NaN)],
  text: ["\ud800", "line\nbreak\r\n\u2028 ", new Date(-8.64e15), new Uint8Array(0)],
  money: [new Money(5n), ["__hyper:class", "class:Money", 1]],
});

const large = () => ({
  list: records(3000),
  nested: new Map([["a", { text: "é😀".repeat(30_000), bytes: new Float64Array(9000).fill(0.1) }]]),
  money: [new Money(records(1000)), ...records(1000).map(({ id }) => new Money(id))],
});

const stagedRows = async (object) =>
  [...(await object.rows()).keys()].filter((key) => key.startsWith("__hyper:import:"));

describe.each(BACKENDS)("an export from %s", (backend) => {
  class Planner extends Bare {
    count = 0;
    jobs = new Scheduler(this);
    add(amount) {
      return (this.count += amount.cents);
    }
  }

  // In memory, the runtime has no SQLite class to import into.
  const onDisk = it.skipIf(env.IN_MEMORY);

  onDisk("has the jobs that gave up, which can then run again", async () => {
    class Keeper extends Bare {
      isUp = false;
      sent = 0;
      jobs = new Scheduler(this, { retries: 0, keepFailed: true, onFailure() {} });
      send({ cents }) {
        if (!this.isUp) throw new Error("Down");
        this.sent += cents;
      }
    }
    const [from, to] = [spawnOpen(Keeper, backend), spawnOpen(Keeper)];
    const failed = (self) => self.jobs.list({ failed: true }).map((job) => job.lastError);
    await from.call((self) => self.jobs.set("mail", { in: 0 }, "send", new Money(7)));
    await vi.waitFor(async () => expect(await from.call(failed)).toEqual(["Down"]), 5000);
    await importObject(to.stub, await exportObject(from.stub));
    expect(await to.woken(failed)).toEqual(["Down"]);
    await to.call((self) => {
      self.isUp = self.jobs.retry("mail");
    });
    await vi.waitFor(async () => expect(await to.stub.sent).toBe(7), 5000);
  });

  onDisk("gives a SQLite class every value, key, job and receipt", async () => {
    const [from, to] = [spawnOpen(Planner, backend), spawnOpen(Planner)];
    await from.call(async (self) => {
      Object.assign(self, { awkward: awkward(), large: large(), none: undefined, persisted: 1 });
      await self.storage.put({ own: sendable(), "\u{1f600}": 1, "__hyper;": 2 });
      self.jobs.set("later", { in: 60_000 }, "add", new Money(100));
    });
    await from.stub.$once("order").add(new Money(1));
    await importObject(to.stub, await exportObject(from.stub));

    const all = async (self) =>
      exactly([self.toObject(), await self.storage.list(), self.jobs.list()]);
    expect(await to.woken(all)).toBe(await from.woken(all));
    expect(await to.call((self) => self.large.money[7] instanceof Money)).toBe(true);
    expect(await to.stub.$once("order").add(new Money(1))).toBe(1);
    vi.setSystemTime(Date.now() + 61_000);
    onTestFinished(() => void vi.useRealTimers());
    expect(await runDurableObjectAlarm(to.raw())).toBe(true);
    await to.call((self) => self.large.list.splice(5, 1));
    expect(await to.woken((self) => [self.count, self.large.list.length])).toEqual([101, 2999]);
    expect(await stagedRows(to)).toEqual([]);
  });

  it("is of one moment, while the object takes writes", async () => {
    const from = spawnOpen(Bare, backend);
    await from.call((self) => void Object.assign(self, { a: 0, list: records(30_000), z: 0 }));
    const writes = Array.from({ length: 20 }, () => () => from.call((self) => self.z-- + self.a++));
    const [file] = await Promise.all([
      exportObject(from.stub),
      ...writes.slice(10).map((one) => one()),
    ]);
    for (const write of writes.slice(0, 10)) await write();
    const fields = linesOf(await new Response(file).text()).filter(({ type }) => type === "field");
    expect([fields.length, fields[0].value + fields[1].value, fields[0].value <= 10]).toEqual([
      2,
      0,
      true,
    ]);
  });

  onDisk("takes the data that the older package wrote", async () => {
    const duckOn = (Base) =>
      class extends Base {
        constructor(state, env) {
          super(state, env);
          this.name = "New Duck";
        }
        hatch() {
          this.nest = { at: new Date(5), eggs: new Map([["a", 1n]]) };
          return this.storage.setAlarm(4e12);
        }
      };
    class Older extends DurableObject {
      #duck = new (duckOn(OlderBase))(this.ctx, this.env);
      fetch(request) {
        return this.#duck.fetch(request);
      }
    }
    const [from, to] = [spawn(Older, backend), spawn(duckOn(Bare))];
    const init = { method: "POST", body: '{"args":[]}' };
    await (await from.raw().fetch("https://object/call/hatch", init)).text();
    await from.deploy(duckOn(Bare));
    await importObject(to.raw(), await exportObject(from.raw()));
    const nest = { at: new Date(5), eggs: new Map([["a", 1n]]) };
    expect(await to.stub.$retry().toObject()).toEqual({ name: "New Duck", nest });
    expect(await to.stub.$storage.getAlarm()).toBe(4e12);
  });

  it("names what it cannot carry, and stores nothing", async () => {
    const from = spawnOpen(Bare, backend);
    expect(linesOf(await textOf(from.stub)).map(({ type }) => type)).toEqual([
      "hyper-durable",
      "end",
    ]);
    expect((await from.rows()).size).toBe(0);
    const cycle: any = {};
    cycle.self = cycle;
    await from.onDisk((storage) => storage.put("knot", cycle));
    expect((await failure(exportObject(from.stub))).message).toMatch(/Cannot export the key knot/);
    await from.call((self) => void (self.list = records(3000)));
    await from.onDisk((storage) => storage.delete(["knot", '__hyper:page:"list"2']));
    expect((await failure(exportObject(from.stub))).message).toMatch(/list: its row .* is missing/);
  });
});

it("carries a HyperMap, in lines that a person can read", async () => {
  const [from, to] = [spawnOpen(Shop), spawnOpen(Shop)];
  await from.call((self) => {
    for (const record of records(100)) self.users.set(`user ${record.id}`, record);
    self.users
      .set("", { since: new Date(0), owes: new Money(2n) })
      .set("\u{1f600}", undefined)
      .set("\uffff", 1);
  });
  const text = await textOf(from.stub);
  expect(bodyOf(text).slice(0, 4)).toEqual([
    '{"type":"field","field":"name","value":"New"}',
    '{"type":"field","field":"items","value":[]}',
    '{"type":"map","field":"users"}',
    '{"type":"entry","field":"users","key":"","value":{"since":{"$Date":"1970-01-01T00:00:00.000Z"},"owes":{"$class:Money":{"$BigInt":"2"}}}}',
  ]);
  await importObject(to.stub, text);
  expect(bodyOf(await textOf(to.stub))).toEqual(bodyOf(text));
  expect(await to.woken((self) => [self.users.size, self.users.get("").owes.cents])).toEqual([
    103,
    2n,
  ]);
});

it("streams past the size that it takes at once, and then fails if the object changes", async () => {
  const from = spawnOpen(Shop);
  for (let round = 0; round < 4; round++) {
    await from.call((self) => {
      for (let n = 0; n < 20; n++) self.users.set(`${round} ${n}`, "x".repeat(500_000));
    });
  }
  const drain = (file) => file.pipeTo(new WritableStream());
  const quiet = await exportObject(from.stub);
  await from.stub.name;
  await drain(quiet);
  const busy = await exportObject(from.stub);
  await from.stub.note("meanwhile");
  const reader = busy.getReader();
  const readAll = async () => {
    while (!(await reader.read()).done);
  };
  expect((await failure(readAll())).code).toBe("EXPORT_CHANGED");
});

describe("an object with data", () => {
  class Eager extends Open {
    seeded = this.storage.sql.exec("create table if not exists t as select 1 as n").rowsWritten;
    jobs = new Scheduler(this);
    constructor(ctx, env) {
      super(ctx, env);
      enableAdmin(this);
    }
    onStart() {
      (this.jobs as any).set("nightly", { cron: "0 3 * * *" }, "toObject");
    }
  }
  const file = () => sealed([HEADER, { type: "field", field: "name", value: "Imported" }]);

  it("is not one that only the import's own wake has written to", async () => {
    const to = spawnOpen(Eager);
    await importObject(to.stub, await file());
    const read = (self) => [
      self.name,
      self.jobs.list().length,
      self.storage.sql.exec("select n from t").one().n,
    ];
    expect(await to.call(read)).toEqual(["Imported", 1, 1]);
  });

  it.each([
    ["a field", Shop, (self) => self.note("mine")],
    ["a row", Eager, (self) => void self.storage.sql.exec("insert into t values (2)")],
    ["a key", Bare, (self) => self.storage.put("mine", 1)],
  ])("such as %s is refused, unless it is to be replaced", async (_, Class, write) => {
    const to = spawnOpen(Class);
    await to.call(write);
    expect((await failure(importObject(to.stub, await file()))).code).toBe("HAS_DATA");
    await to.evict();
    expect((await failure(importObject(to.stub, await file()))).code).toBe("HAS_DATA");
    await importObject(to.stub, await file(), { replace: true });
    expect(await to.stub.name).toBe("Imported");
    expect(await textOf(to.stub)).not.toMatch(/mine|"n":2/);
  });

  it("is refused if all that it has is an alarm", async () => {
    class Timer extends Bare {
      alarm() {}
    }
    const to = spawnOpen(Timer);
    await to.onDisk((storage) => storage.setAlarm(4e12));
    expect((await failure(importObject(to.stub, await file()))).code).toBe("HAS_DATA");
  });

  it("is refused if that data came while the file was on its way", async () => {
    const to = spawnOpen(Shop);
    const [first, ...rest] = (await file()).split(/(?<=\n)/);
    const { readable, writable } = new TransformStream();
    const writer = writable.getWriter();
    const outcome = failure(importObject(to.stub, readable));
    await writer.write(new TextEncoder().encode(first));
    await until(() =>
      to.inside((_, { storage }) => expect(storage.kv.get("__hyper:import")).toBeDefined()),
    );
    await to.stub.note("mine");
    await writer.write(new TextEncoder().encode(rest.join("")));
    await writer.close();
    expect([(await outcome).code, await to.stub.items]).toEqual(["HAS_DATA", ["mine"]]);
  });

  it("loses its running calls with it, so that none writes into the new data", async () => {
    const to = spawnOpen(Shop);
    const call = await paused(
      to,
      (self) => self.items,
      (_, items) => items.push("late"),
    );
    await importObject(to.stub, await file(), { replace: true });
    await failure(call.finish());
    await io(20);
    expect(await to.woken((self) => [self.name, self.items])).toEqual(["Imported", []]);
  });
});

describe("migrations", () => {
  const STEPS = [
    { id: 1, description: "Add orders", sql: "create table orders (item)" },
    {
      id: 2,
      description: "Keep cents",
      sql: "alter table orders add column cents",
      fields(stored, sql) {
        if (stored.euros < 0) throw new Error("No debts");
        stored.cents = stored.euros * 100;
        stored.users.get("ann").seen = sql.exec("select count(*) as n from orders").one().n;
        delete stored.euros;
      },
    },
  ];
  class Old extends Shop {
    static migrations = STEPS.slice(0, 1);
  }
  class New extends Shop {
    static migrations = STEPS;
    cents = 0;
  }
  async function oldFile(euros) {
    const from = spawnOpen(Old);
    await from.call((self) => {
      self.euros = euros;
      self.users.set("ann", {});
      self.storage.sql.exec("insert into orders values ('duck')");
    });
    return await textOf(from.stub);
  }

  it("run on an export of older code", async () => {
    const to = spawnOpen(New);
    await importObject(to.stub, await oldFile(2));
    const read = (self) => [
      self.cents,
      self.euros,
      self.users.get("ann"),
      self.storage.sql.exec("select * from orders").one(),
    ];
    expect(await to.woken(read)).toEqual([
      200,
      undefined,
      { seen: 1 },
      { item: "duck", cents: null },
    ]);
  });

  it("that fail leave the object as it was", async () => {
    const to = spawnOpen(New);
    await to.call((self) => void self.users.set("bob", 1));
    const before = await to.rows();
    const error = await failure(importObject(to.stub, await oldFile(-1), { replace: true }));
    expect([error.code, await to.stub.users]).toEqual(["MIGRATION_FAILED", new Map([["bob", 1]])]);
    expect(await to.rows()).toEqual(before);
  });

  class Renamed extends Bare {
    static migrations = [
      { id: 1, description: "Trim", fields: (stored) => void (stored.name = stored.title.trim()) },
    ];
    name = "New";
  }

  it("leave the export of an empty object alone, as they do that object", async () => {
    const to = spawnOpen(Renamed);
    await importObject(to.stub, await exportObject(spawnOpen(Renamed).stub));
    expect(await to.woken()).toEqual({ name: "New" });
  });

  it("do not take staging for older data", async () => {
    const to = spawnOpen(Renamed);
    const { readable, writable } = new TransformStream();
    const writer = writable.getWriter();
    const outcome = failure(importObject(to.stub, readable));
    await writer.write(new TextEncoder().encode(`${JSON.stringify(HEADER)}\n`));
    await until(() =>
      to.inside((_, { storage }) => expect(storage.kv.get("__hyper:import")).toBeDefined()),
    );
    const found = await to.woken().catch((error) => error.code);
    await writer.close();
    await outcome;
    expect(found).toEqual({ name: "New" });
  });

  it("rename and reshape large fields and HyperMaps", async () => {
    class Moved extends Bare {
      static migrations = [
        {
          id: 1,
          description: "Move",
          fields(stored) {
            stored.people = stored.users;
            stored.stock = new HyperMap(stored.items.map((item) => [item.name, item]));
            stored.list = stored.items.slice(1);
            delete stored.users;
            delete stored.items;
            for (const [, person] of stored.people) person.owes = new Money(person.id);
            if (stored.name === "Bad") throw new Error("No");
          },
        },
      ];
    }
    const [from, to] = [spawnOpen(Shop), spawnOpen(Moved)];
    await from.call((self) => {
      self.items = records(3000);
      for (const record of records(300)) self.users.set(record.name, record);
    });
    await importObject(to.stub, await exportObject(from.stub));
    await from.call((self) => void (self.name = "Bad"));
    const before = bodyOf(await textOf(to.stub));
    await failure(importObject(to.stub, await exportObject(from.stub), { replace: true }));
    await to.call((self) => self.people.get("item 7"));
    await from.call((self) => void (self.name = "New"));
    await from.deploy(Moved);
    expect(bodyOf(await textOf(to.stub))).toEqual(before);
    expect(await to.woken((self) => exactly(self.toObject()))).toBe(
      await from.call((self) => exactly(self.toObject())),
    );
  });

  it("that the class does not have are refused", async () => {
    const from = spawnOpen(New);
    await from.stub.name;
    const file = await textOf(from.stub);
    expect((await failure(importObject(spawnOpen(Old).stub, file))).code).toBe("NEWER_DATA");
  });

  it("that cannot run do not stand in the way of an export or an import", async () => {
    const stuck = spawnOpen(Old);
    await importObject(stuck.stub, await oldFile(-1));
    await stuck.deploy(New);
    expect((await failure(stuck.stub.name)).code).toBe("MIGRATION_FAILED");
    expect(await textOf(stuck.stub)).toContain('"field":"euros","value":-1');
    await importObject(stuck.stub, await oldFile(3), { replace: true });
    expect(await stuck.stub.cents).toBe(300);
  });
});

it("creates an object that must be created, without its onCreate", async () => {
  class Account extends Bare {
    owner = "";
    onCreate(owner) {
      this.owner = owner;
    }
  }
  const [from, to, empty] = [spawn(Account), spawn(Account), spawn(Account)];
  await from.stub.$init("Ann");
  await importObject(to.stub, await exportObject(from.stub));
  expect(await to.stub.$init("Bob").owner).toBe("Ann");
  await importObject(to.stub, await exportObject(empty.stub), { replace: true });
  expect((await failure(to.stub.owner)).code).toBe("NOT_CREATED");
});

it("deletes the staging of an import that was abandoned", async () => {
  const to = spawnOpen(Shop);
  const { readable, writable } = new TransformStream();
  const writer = writable.getWriter();
  const outcome = failure(importObject(to.stub, readable));
  const line = JSON.stringify({ type: "key", key: "a", value: "x".repeat(1e6) });
  await writer.write(
    new TextEncoder().encode(`${JSON.stringify(HEADER)}\n${`${line}\n`.repeat(4)}`),
  );
  await until(async () =>
    expect(
      await to.inside((_, { storage }) => storage.kv.get("__hyper:import")?.pieces),
    ).toBeGreaterThan(0),
  );
  expect(await to.woken(async (self) => [...(await self.storage.list()).keys()])).not.toContain(
    "a",
  );
  expect(await stagedRows(to)).not.toEqual([]);
  vi.setSystemTime(Date.now() + 3_601_000);
  onTestFinished(() => void vi.useRealTimers());
  await to.stub.name;
  expect(await stagedRows(to)).toEqual([]);
  await writer.close();
  expect((await outcome).message).toMatch(/cut short/);
});

it("fails an import whose object is reset meanwhile, and leaves it empty", async () => {
  const to = spawnOpen(Shop);
  const [first, ...rest] = (await sealed([HEADER, { type: "key", key: "a", value: 1 }])).split(
    /(?<=\n)/,
  );
  const { readable, writable } = new TransformStream();
  const writer = writable.getWriter();
  const outcome = failure(importObject(to.stub, readable, { replace: true }));
  await writer.write(new TextEncoder().encode(first));
  await until(() =>
    to.inside((_, { storage }) => expect(storage.kv.get("__hyper:import")).toBeDefined()),
  );
  await to.stub.reset();
  await writer.write(new TextEncoder().encode(rest.join("")));
  await writer.close();
  expect([(await outcome).code, (await to.rows()).size]).toEqual(["ROLLED_BACK", 0]);
});

it("backs itself up to R2 from a job", async () => {
  class Saved extends Shop {
    async backUp() {
      const file = await exportObject(this.env.SQLITE.get(this.ctx.id));
      const reader = file.getReader({ mode: "byob" });
      const upload = await this.env.BUCKET.createMultipartUpload(`${this.ctx.id}`);
      const parts = [];
      for (;;) {
        const { value } = await reader.readAtLeast(5 * 2 ** 20, new Uint8Array(5 * 2 ** 20));
        if (!value?.length) break;
        parts.push(await upload.uploadPart(parts.length + 1, value));
      }
      await upload.complete(parts);
    }
  }
  const [from, to] = [spawnOpen(Saved), spawnOpen(Shop)];
  await from.call((self) => {
    self.items = records(90_000);
    self.jobs.set("backup", { in: 0 }, "backUp");
  });
  await until(async () => expect(await env.BUCKET.head(`${from.id}`)).not.toBeNull());
  await importObject(to.stub, (await env.BUCKET.get(`${from.id}`)).body);
  expect(await to.call((self) => self.items.length)).toBe(90_000);
});

describe("without enableAdmin", () => {
  it("nothing reaches an object", async () => {
    class Closed extends Open {}
    const { stub } = spawn(Closed);
    expect((await failure(exportObject(stub))).message).toMatch(/enableAdmin/);
    expect((await failure(importObject(stub, await sealed([HEADER])))).code).toBe("FORBIDDEN");
  });

  it("not even one of a class whose other objects have it", async () => {
    let isOn = true;
    class Some extends Open {
      constructor(ctx, env) {
        super(ctx, env);
        if (isOn) enableAdmin(this);
        addHttpRoutes(this, { expose: ["*"] });
      }
    }
    const open = spawn(Some);
    await textOf(open.stub);
    const init = { method: "POST", body: '{"args":["overview"]}' };
    expect((await open.raw().fetch("https://object/call/__hyper:admin", init)).status).toBe(404);
    isOn = false;
    expect((await failure(exportObject(spawn(Some).stub))).code).toBe("FORBIDDEN");
  });
});

it("needs SQLite to import, on KEY_VALUE", async () => {
  const { stub } = spawn(Bare, "KEY_VALUE");
  expect((await failure(importObject(stub, await sealed([HEADER])))).code).toBe("NEEDS_SQLITE");
});

it("turns a Map into the HyperMap that the new class has", async () => {
  const [from, to] = [spawnOpen(Bare, "KEY_VALUE"), spawnOpen(Shop)];
  await from.call((self) => void (self.users = new Map([["ann", 1]])));
  await importObject(to.stub, await exportObject(from.stub));
  expect(await to.call((self) => self.users instanceof HyperMap && self.users.get("ann"))).toBe(1);
});
