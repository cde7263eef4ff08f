import { describe, expect, it } from "vitest";
import { BACKENDS, failure, io } from "../../support/objects.js";
import { Open, settled, spawnOpen } from "../../support/open.js";

function accountClass() {
  const seen = [];
  class Account extends Open {
    owner: string;
    notes = [];
    async onCreate(owner) {
      seen.push(`create ${owner}`);
      this.notes.push("created");
      await io(5);
      if (owner === "nobody") throw new Error("Needs an owner");
      this.owner = owner;
    }
    onStart() {
      seen.push(`start ${this.owner}`);
    }
    greet() {
      return `Hello ${this.owner}`;
    }
  }
  return { Account, seen };
}

describe.each(BACKENDS)("onCreate on %s", (backend) => {
  it("refuses every call until then, and stores nothing", async () => {
    const { Account, seen } = accountClass();
    const { stub, raw, rows } = spawnOpen(Account, backend);
    for (const call of [
      stub.owner,
      stub.greet(),
      stub.setOwner("x"),
      stub.$storage.put("k", 1),
      stub.$once("k").greet(),
    ].map(failure)) {
      expect(await call).toMatchObject({ code: "NOT_CREATED", status: 404 });
    }
    await expect(settled(raw().greet())).rejects.toThrow(/\$init/);
    await expect(settled(raw().onCreate("x"))).rejects.toThrow(/does not implement/);
    const response = await stub.fetch("https://object/");
    expect([response.status, (await response.json()).errors.length]).toEqual([404, 1]);
    expect([(await rows()).size, seen]).toEqual([0, []]);
  });

  it("creates once for a call, even if onStart destroys the object", async () => {
    let creations = 0;
    class Expired extends Open {
      onCreate() {
        if (++creations > 5) throw new Error("Created again and again");
      }
      async onStart() {
        await this.destroy();
      }
      greet() {}
    }
    const { stub } = spawnOpen(Expired, backend);
    expect(await failure(stub.$init(1).greet())).toMatchObject({ code: "NOT_CREATED" });
    expect(creations).toBe(1);
  });

  it("runs once under concurrent callers, who keep their order", async () => {
    const { Account, seen } = accountClass();
    const { stub, evict } = spawnOpen(Account, backend);
    const calls = [
      stub.$init("ann").notes,
      stub.$init("bob").setNotes([]),
      stub.$init("cy").greet(),
    ];
    expect(await Promise.all(calls)).toEqual([["created"], [], "Hello ann"]);
    await evict();
    expect(await (await stub.$init("dee")).greet()).toBe("Hello ann");
    expect(seen).toEqual(["create ann", "start ann", "start ann"]);
  });

  it("stores nothing if it throws, and can run anew after destroy", async () => {
    const { stub, rows, call } = spawnOpen(accountClass().Account, backend);
    expect((await failure(stub.$init("nobody"))).message).toBe("Needs an owner");
    expect((await failure(stub.greet())).code).toBe("NOT_CREATED");
    expect((await rows()).size).toBe(0);
    await failure(stub.$init("nobody"));
    expect(await stub.$init("ann").toObject()).toEqual({ owner: "ann", notes: ["created"] });

    const late = await failure(call((self) => self.destroy().then(() => self.notes.push("lost"))));
    expect([late.code, (await failure(stub.greet())).code]).toEqual(["NOT_CREATED", "NOT_CREATED"]);
    expect(await stub.$init("bob").toObject()).toEqual({ owner: "bob", notes: ["created"] });
  });

  it("takes back the keys and the alarm that it wrote before it threw", async () => {
    const { stub, onDisk } = spawnOpen(
      class extends Open {
        async onCreate() {
          await this.storage.put({ added: 1, old: 2 });
          await this.storage.put("old", 3);
          await this.storage.setAlarm(4e12);
          throw new Error("no");
        }
      },
      backend,
    );
    await onDisk((storage) => storage.put("old", 1));
    await failure(stub.$init());
    const left = await onDisk(async (storage) => [
      [...(await storage.list())],
      await storage.getAlarm(),
    ]);
    expect(left).toEqual([[["old", 1]], null]);
  });

  it("creates for fetch too", async () => {
    const { stub } = spawnOpen(accountClass().Account, backend);
    expect(await (await stub.$init("ann").fetch("https://object/")).text()).toContain("Not found");
    expect(await stub.owner).toBe("ann");
  });

  it("creates before a call that is written after $init", async () => {
    const { stub } = spawnOpen(accountClass().Account, backend);
    expect((await Promise.all([stub.$init("ann"), stub.greet()]))[1]).toBe("Hello ann");
  });

  it("counts fields from before it as created, and a constructor's writes not", async () => {
    const { Account } = accountClass();
    class Writing extends Account {
      wakes = 0;
      constructor(ctx, env) {
        super(ctx, env);
        ctx.blockConcurrencyWhile(() => ctx.storage.put("key", ++this.wakes));
      }
    }
    const older = spawnOpen(Open, backend);
    await older.stub.setOwner("old");
    await older.deploy(Writing);
    expect(await older.stub.greet()).toBe("Hello old");

    const { stub, rows } = spawnOpen(Writing, backend);
    await failure(stub.greet());
    expect([...(await rows()).keys()]).toEqual(["key"]);
    await failure(stub.greet());
    expect(await stub.$init("ann").wakes).toBe(1);
  });

  it("remembers the creation of an object with no fields", async () => {
    const { stub, evict } = spawnOpen(
      class extends Open {
        onCreate() {}
      },
      backend,
    );
    await stub.$init();
    await evict();
    expect(await stub.toObject()).toEqual({});
  });
});

it("makes migrations wait for creation, takes them back with it, and composes", async () => {
  const migrations = [{ id: 1, description: "Table", sql: "create table t (n)" }];
  const { stub, onDisk } = spawnOpen(Object.assign(accountClass().Account, { migrations }));
  const tables = () =>
    onDisk(
      (storage) =>
        storage.sql.exec("select 1 from sqlite_master where name = 't'").toArray().length,
    );
  await failure(stub.greet());
  await failure(stub.$init("nobody"));
  expect(await tables()).toBe(0);
  await failure(stub.$init("nobody"));
  const batch = stub
    .$init("ann")
    .$retry()
    .$batch((b) => [b.greet(), b.notes], { atomic: true });
  expect([await batch, await tables()]).toEqual([["Hello ann", ["created"]], 1]);
});
