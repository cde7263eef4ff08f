import { drizzle } from "drizzle-orm/durable-sqlite";
import { migrate } from "drizzle-orm/durable-sqlite/migrator";
import { SQLSchemaMigrations } from "durable-utils/sql-migrations";
import { HyperMap } from "hyper-durable";
import { describe, expect, it } from "vitest";
import { BACKENDS, failure } from "../../support/objects.js";
import { Open, records, spawnOpen } from "../../support/open.js";

class First extends Open {
  title = "old";
  cents = 250;
  junk = records(1000);
}

const withSteps = (...migrations) =>
  class Second extends Open {
    static migrations = migrations;
    name = "new";
    euros = 0;
  };

const reshape = {
  id: 5,
  description: "Rename, convert and drop",
  fields(old) {
    old.name = old.title.toUpperCase();
    old.euros = old.cents / 100;
    for (const name of ["title", "cents", "junk"]) delete old[name];
  },
};
const table = {
  id: 0,
  description: "Add a table",
  sql: "create table t (n); insert into t values (1)",
};
const count = (self) => self.storage.sql.exec("select * from t").toArray().length;

describe.each(BACKENDS)("migrations of fields on %s", (backend) => {
  it("reshape stored fields once, before onStart", async () => {
    let atStart;
    const { stub, deploy, woken, rows } = spawnOpen(First, backend);
    await stub.title;
    await deploy(
      class extends withSteps(reshape, {
        id: 6,
        description: "Add one",
        fields: (old) => old.euros++,
      }) {
        onStart() {
          atStart ??= this.name;
        }
      },
    );
    expect([await stub.euros, atStart]).toEqual([3.5, "OLD"]);
    expect(await woken()).toEqual({ name: "OLD", euros: 3.5 });
    expect([...(await rows()).keys()]).toEqual(["__hyper:meta", "euros", "name", "persisted"]);
  });

  it.each([1, 1000])("give each step data as if freshly loaded (%i records)", async (length) => {
    const { stub, deploy, woken } = spawnOpen(First, backend);
    await stub.setJunk(records(length));
    const share = (old) =>
      void Object.assign(old, { copy: old.junk, pair: [old.junk[0], old.junk[0]] });
    const convert = (old) => {
      for (const record of [...old.junk, ...old.copy, ...old.pair]) record.qty *= 100;
    };
    await deploy(
      withSteps(
        { id: 1, description: "Share", fields: share },
        { id: 2, description: "Convert", fields: convert },
      ),
    );
    const quantities = ({ junk, copy, pair }) => [...junk, ...copy, ...pair].map(({ qty }) => qty);
    expect(await woken(quantities)).toEqual(Array(2 * length + 2).fill(100));
    expect(await woken(quantities)).toEqual(Array(2 * length + 2).fill(100));
  });

  it("are skipped by a new object, and by one that was destroyed", async () => {
    const { stub, woken, call } = spawnOpen(withSteps(reshape), backend);
    await stub.setEuros(1);
    expect(await woken()).toEqual({ name: "new", euros: 1 });
    await call((self) => self.destroy().then(() => Object.assign(self, { euros: 2 }) && null));
    expect(await woken()).toEqual({ name: "new", euros: 2 });
  });

  it("are skipped by a new object whose constructor seeds a field's key", async () => {
    const { stub } = spawnOpen(
      class extends withSteps(reshape) {
        constructor(ctx, env) {
          super(ctx, env);
          ctx.storage.put("euros", 5);
        }
      },
      backend,
    );
    expect(await stub.euros).toBe(5);
  });

  it.each([
    [[reshape, reshape], /5 is a duplicate id/],
    [[reshape, { ...reshape, id: 1 }], /1 is out of order after 5/],
    [[{ ...reshape, id: 1.5 }], /whole number/],
    [[{ id: 1, description: "Nothing" }], /needs sql or a fields function/],
    [[{ ...reshape, fields: async () => {} }], /synchronously/],
    [[{ ...reshape, fields: (old) => ({ name: old.title }) }], /in place/],
    [
      [{ ...reshape, fields: (old) => Object.assign(old, { f: [() => {}] }) }],
      /Migration 5.*f\[0\]/,
    ],
  ])("refuse a bad list or step, and change nothing (%#)", async (steps, message) => {
    const { stub, deploy, rows } = spawnOpen(First, backend);
    await stub.title;
    const before = await rows();
    await deploy(withSteps(...steps));
    expect((await failure(stub.name)).message).toMatch(message);
    expect(await rows()).toEqual(before);
  });

  it("refuse data that is further than the code", async () => {
    const { stub, deploy } = spawnOpen(withSteps(reshape), backend);
    await stub.name;
    await deploy(First);
    expect((await failure(stub.title)).code).toBe("NEWER_DATA");
  });
});

describe("migrations with SQL", () => {
  it("run on a new object, and after reset before the next entry and no sooner", async () => {
    const { stub, call, woken, onDisk, inside } = spawnOpen(withSteps(table, reshape));
    expect([await call(count), await woken(count)]).toEqual([1, 1]);
    await stub.reset();
    expect(
      await inside((_, { storage }) =>
        storage.sql.exec("select 1 from sqlite_master where name = 't'").toArray(),
      ),
    ).toEqual([]);
    expect([await call(count), await stub.name, await woken(count)]).toEqual([1, "new", 1]);
    await stub.destroy();
    expect(await onDisk(async (storage) => (await storage.list()).size)).toBe(0);
  });

  it("undo a failed step whole, name it, and try it again at the next wake", async () => {
    let broken = true;
    const step = {
      id: 7,
      description: "Move to SQL",
      sql: "insert into t values (2)",
      fields(old, sql) {
        sql.exec("insert into t values (?)", old.euros);
        delete old.euros;
        if (broken) throw new Error("not yet");
      },
    };
    const { stub, deploy, woken, rows } = spawnOpen(First);
    await stub.title;
    await deploy(withSteps(table, reshape, step));
    expect(await failure(stub.name)).toMatchObject({
      code: "MIGRATION_FAILED",
      message: "Migration 7 (Move to SQL) failed: not yet",
    });
    expect((await rows()).get("euros")).toBe(2.5);
    broken = false;
    expect(
      await woken((self) => self.storage.sql.exec("select n from t").raw().toArray().flat()),
    ).toEqual([1, 2, 2.5]);
  });

  it("name a failed step by its id alone when it has no description", async () => {
    const { stub, deploy } = spawnOpen(First);
    await stub.title;
    await deploy(withSteps({ id: 1, sql: "insert into missing values (1)" }));
    expect((await failure(stub.name)).message).toMatch(/^Migration 1 failed: no such table/);
  });

  it("rename a HyperMap and make one from a list", async () => {
    const { call, deploy, stub } = spawnOpen();
    await call((self) => void Object.assign(self, { old: new HyperMap([["a", 1]]), list: ["x"] }));
    await deploy(
      withSteps({
        ...reshape,
        fields(stored) {
          stored.renamed = stored.old;
          stored.list = new HyperMap(stored.list.map((key) => [key, true]));
          delete stored.old;
        },
      }),
    );
    expect([await stub.renamed, await stub.list]).toEqual([
      new Map([["a", 1]]),
      new Map([["x", true]]),
    ]);
  });

  it("do not repeat what durable-utils ran", async () => {
    const { onDisk, call } = spawnOpen(
      withSteps(table, { id: 1, description: "More", sql: "insert into t values (2)" }),
    );
    const migrations = [{ idMonotonicInc: 0, description: table.description, sql: table.sql }];
    await onDisk((doStorage) => new SQLSchemaMigrations({ doStorage, migrations }).runAll());
    expect(await call(count)).toBe(2);
  });

  it("leave Drizzle's migrator working beside fields", async () => {
    const journal = { entries: [{ idx: 0, when: 1, tag: "first", breakpoints: true }] };
    const { call, woken } = spawnOpen(
      class extends Open {
        wakes = 0;
        constructor(ctx, env) {
          super(ctx, env);
          ctx.blockConcurrencyWhile(async () => {
            await migrate(drizzle(ctx.storage), { journal, migrations: { m0000: table.sql } });
            this.wakes++;
          });
        }
      },
    );
    expect(await call(count)).toBe(1);
    expect(await woken((self) => [count(self), self.wakes])).toEqual([1, 2]);
  });

  it("say that they need SQLite", async () => {
    expect((await failure(spawnOpen(withSteps(table), "KEY_VALUE").stub.name)).message).toMatch(
      /new_sqlite_classes/,
    );
  });
});

describe("an object that is not new", () => {
  const withSteps = (migrations, Base: any = Open) =>
    Object.assign(class extends Base {}, { migrations });
  const table = { id: 1, description: "Table", sql: "create table notes (text)" };
  const move = [
    {
      id: 2,
      description: "Copy",
      fields: (stored, sql) => void (stored.notes = sql.exec("select * from notes").toArray()),
    },
    { id: 3, description: "Drop", sql: "drop table notes" },
  ];

  it.each([
    ["and a mark", [table]],
    ["alone", []],
  ])("has table rows %s", async (_, first) => {
    const { stub, call, deploy } = spawnOpen(withSteps(first));
    await call(({ storage }) => {
      storage.sql.exec("create table if not exists notes (text); insert into notes values ('a')");
    });
    await deploy(withSteps([...first, ...move]));
    expect(await stub.notes).toEqual([{ text: "a" }]);
  });

  it.each(BACKENDS)("has a key, on %s", async (backend) => {
    const { stub, deploy } = spawnOpen(Open, backend);
    await stub.$storage.put("key", 1);
    await deploy(withSteps([{ id: 1, description: "Note", fields: (s) => void (s.ran = true) }]));
    expect(await stub.ran).toBe(true);
  });

  it.each(BACKENDS)("is not one whose own first wake left a key, on %s", async (backend) => {
    class Seeding extends Open {
      constructor(ctx, env) {
        super(ctx, env);
        void ctx.storage.put("seed", 1);
      }
    }
    const steps = [{ id: 1, description: "Note", fields: (s) => void (s.ran = true) }];
    const { inside, woken, stub } = spawnOpen(withSteps(steps, Seeding), backend);
    await inside(() => {});
    expect(await woken()).toEqual({});
    await stub.reset();
    await stub.$storage.put("key", 1);
    expect(await woken()).toEqual({});
  });
});
