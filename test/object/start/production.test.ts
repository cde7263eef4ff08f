import { DurableObject, env } from "cloudflare:workers";
import { type HyperDurable, HyperNamespaceProxy, hyper } from "hyper-durable";
import { describe, expect, it } from "vitest";
import { BACKENDS, failure, io, spawn } from "../../support/objects.js";
import { Open, records, spawnOpen } from "../../support/open.js";

class Account extends Open {
  balance = 0;
  rows = records(1000);
}

/** A class whose storage, underneath the library, throws `trouble.error` from the named methods. */
function troubled(trouble: { methods: string[]; error?: Error; before?(storage): unknown }) {
  return class extends Account {
    constructor(ctx, env) {
      for (const [owner, names] of [
        [ctx.storage, ["get", "deleteAll"]],
        [ctx.storage.kv, ["get", "put"]],
      ]) {
        for (const name of names) {
          const method = owner[name].bind(owner);
          const fail = () => {
            throw trouble.error;
          };
          owner[name] = (...args) => {
            if (!trouble.error || !trouble.methods.includes(name)) return method(...args);
            return owner === ctx.storage
              ? Promise.resolve(trouble.before?.(ctx.storage)).then(fail)
              : fail();
          };
        }
      }
      super(ctx, env);
    }
  };
}

describe.each(BACKENDS)("as in production on %s", (backend) => {
  it("keeps a field that a storage transaction puts inside it, even across a list", async () => {
    const { call, stub } = spawnOpen(Account, backend);
    await stub.balance;
    const pay = (end) => (self) =>
      self.storage.transaction(async (txn) => {
        await txn.put("ledger", 5);
        await txn.put("balance", 5);
        expect((await txn.list({ prefix: "bal" })).get("balance")).toBe(5);
        await io(5);
        await end(self, txn);
      });
    const both = async () => [await stub.balance, await stub.$storage.get("ledger")];
    await failure(call(pay((self) => self.ctx.abort())));
    expect(await both()).toEqual([0, undefined]);
    await call(pay((_, txn) => txn.rollback()));
    expect(await both()).toEqual([0, undefined]);
    await call(pay(() => {}));
    await failure(call((self) => self.ctx.abort()));
    expect(await both()).toEqual([5, 5]);
  });

  it("keeps the alarm and the data when deleteAll fails, and says so", async () => {
    const trouble = { methods: ["deleteAll"], error: undefined };
    const { stub, woken } = spawnOpen(troubled(trouble), backend);
    await stub.setBalance(7);
    await stub.$storage.setAlarm(4e12);
    trouble.error = new Error("Disk trouble");
    expect(await failure(stub.destroy())).toMatchObject({
      code: "PLATFORM",
      message: "Cannot delete the object's data: Disk trouble",
    });
    expect([await stub.balance, await stub.$storage.getAlarm()]).toEqual([7, 4e12]);
    await stub.setBalance(8);
    expect(await woken((self) => [self.balance, self.rows.length])).toEqual([8, 1000]);
    trouble.error = undefined;
    await stub.destroy();
    expect(await stub.$storage.getAlarm()).toBeNull();
  });

  it("keeps an alarm that is set while a reset is under way", async () => {
    const { call, stub } = spawnOpen(Account, backend);
    await call((self) => Promise.all([self.reset(), self.storage.setAlarm(4e12)]));
    expect(await stub.$storage.getAlarm()).toBe(4e12);
  });

  it("stores at persist() straight after new, and fails initialize() with a HyperError", async () => {
    const object = spawn(class extends DurableObject {}, backend);
    await object.inside(async (_, state) => {
      const account = new Account(state, env);
      account.balance = 3;
      await account.persist();
    });
    expect((await object.rows()).get("balance")).toBe(3);
    await object.evict();
    await object.inside(async (_, state) => {
      const Failing = troubled({ methods: ["get"], error: new Error("Disk trouble") });
      expect((await failure(new Failing(state, env).initialize())).message).toMatch(/Cannot load/);
    });
  });

  it("keeps $once keys however many calls are under $retry", async () => {
    const options = { receipts: { maxCount: 3 } };
    const { stub, numbered, rows } = spawnOpen(
      Object.assign(class extends Account {}, { options }),
      backend,
    );
    const add = numbered((self) => ++self.balance);
    await stub.$once("key").run(add);
    for (let at = 0; at < 6; at++) await stub.$retry().run(add);
    expect(await stub.$once("key").run(add)).toBe(1);
    expect([...(await rows()).keys()].filter((key) => key.includes(":receipt:"))).toHaveLength(4);
  });
});

it.each<[string, string[], (self) => unknown]>([
  ["its commit", ["put"], (self) => ++self.balance],
  [
    "its own storage call",
    ["get", "put"],
    (self) => self.storage.get("key").then(() => ++self.balance),
  ],
])("retries on a fresh stub when the object loses its storage at %s", async (_, methods, body) => {
  const trouble = { methods, error: undefined };
  const { namespace, id, numbered, stub } = spawnOpen(troubled(trouble));
  await stub.balance;
  let stubs = 0;
  const get = () => {
    if (stubs++ > 0) trouble.error = undefined;
    return namespace.get(id);
  };
  const losing = numbered((self) => {
    if (stubs === 1) trouble.error = Object.assign(new Error("Moved"), { retryable: true });
    return body(self);
  });
  const retrying: any = hyper({ ...namespace, get })
    .get(id)
    .$retry({ baseDelayMs: 1 });
  expect([await retrying.run(losing), stubs]).toEqual([1, 2]);
});

it("does not take a method that the object lacks for a setter", async () => {
  class Newer extends Account {
    setPassword(_password) {}
    setBalance(balance) {
      this.balance = balance * 2;
    }
  }
  const { namespace, id, stub, deploy } = spawn(Account);
  const newer: any = new HyperNamespaceProxy(namespace, Newer).get(id);
  expect((await failure(newer.setPassword("x"))).code).toBe("NOT_FOUND");
  expect((await failure(newer.$batch((b) => [b.setPassword("x")]))).code).toBe("NOT_FOUND");
  expect(await stub.toObject()).not.toHaveProperty("password");
  await deploy(Newer);
  expect(
    await Promise.all([newer.setBalance(1), newer.balance, newer.setBalance(2), newer.balance]),
  ).toEqual([null, 2, null, 4]);
});

it("does not store a typed stub or namespace, and refuses one inside data", async () => {
  const { call, stub, rows } = spawnOpen(
    class extends Open {
      all = hyper<HyperDurable>(this.env.SQLITE);
      peer = this.all.getByName("peer");
      list = [];
    },
  );
  await call((self) => void (self.later = self.peer.$retry()));
  expect((await rows()).get("persisted")).toEqual(new Set(["list"]));
  expect((await failure(stub.peer)).code).toBe("FORBIDDEN");
  await stub.setList([{}]);
  for (const name of ["peer", "all"]) {
    const error = await failure(call((self) => void (self.list[0] = self[name])));
    expect(error.message).toMatch(/list\[0\]: it is a typed stub or namespace/);
  }
});

it("sends the argument of a method named like a setter as it is, and only once", async () => {
  class Graphs extends Account {
    setGraph(graph) {
      return [graph.a === graph.b, graph.self === graph];
    }
    setMode(mode) {
      throw new Error(`Unknown operation ${mode} ${++this.balance}`);
    }
  }
  const { namespace, id } = spawn(Graphs);
  const stub: any = new HyperNamespaceProxy(namespace, Graphs).get(id);
  const graph: any = { a: {} };
  graph.b = graph.a;
  expect(await stub.setGraph(graph)).toEqual([true, false]);
  graph.self = graph;
  expect(await stub.$retry().setGraph(graph)).toEqual([true, true]);
  await failure(stub.setMode("method"));
  expect(await stub.balance).toBe(1);
});
