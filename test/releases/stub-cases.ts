import { deepStrictEqual as equal, ok } from "node:assert";
import { literal } from "./literal.js";
import { Price, priced } from "./price.js";
import { sendable } from "./values.js";

/** Runs inside workerd, with the typed stubs of new objects and the caller's library. */
type Cases = Record<
  string,
  (context: { shop: any; account: any; library: any; env: any }) => Promise<void>
>;

/** Checks that the call fails with the caller's own HyperError, which has these properties. */
async function fails(library, call, expected) {
  const error = await call.then(
    (value) => ok(false, `Expected a failure, and got ${value}`),
    (thrown) => thrown,
  );
  ok(error instanceof library.HyperError, `Not a HyperError: ${error}`);
  equal(Object.fromEntries(Object.keys(expected).map((key) => [key, error[key]])), expected);
  return error;
}

/** Compares as text, which leaves out the disposer that RPC adds to a result. */
const same = (actual, expected) => equal(literal(actual), literal(expected));

/** Both ways, with each release but the first. */
export const LATER: Cases = {
  async "passes instances in arguments, results, fields, batches and receipts"({ shop }) {
    same(await shop.echo(priced()), priced());
    await shop.setExtra(priced());
    same(await shop.extra, priced());
    const price = new Price(1);
    same(await shop.$batch((b) => [b.sell(price), b.sales]), [1, [price]]);
    const echo = () => shop.$once("key").echo(price);
    same([await echo(), await echo()], [price, price]);
  },

  async "follows a generator up to its error"({ shop, library }) {
    const seen: unknown[] = [];
    async function follow() {
      for await (const [, item] of await shop.sellEach("a", new Price(1))) seen.push(item);
    }
    await fails(library, follow(), { code: "SOLD_OUT", status: 409 });
    same(seen, ["a", new Price(1)]);
    same(await shop.sales, seen);
  },

  async "uses a returned RpcTarget"({ shop }) {
    const till = await shop.till();
    equal(await till.ring("a"), 1);
    till[Symbol.dispose]();
    same(await shop.sales, ["a"]);
  },
};

/** For today's stub with the release's object only. */
export const RELEASED_OBJECT: Cases = {
  async "does not take a method that the object lacks for a setter"({ shop, library, env }) {
    class Newer extends library.HyperDurable {
      setPassword() {}
      setSign() {}
    }
    const newer = new library.HyperNamespaceProxy(env.SHOP, Newer).get(shop.$id);
    await fails(library, newer.setPassword("x"), { code: "NOT_FOUND" });
    await fails(
      library,
      newer.$batch((b) => [b.setPassword("x")]),
      { code: "NOT_FOUND" },
    );
    await fails(library, shop.password, { code: "NOT_FOUND" });
    const calls = [newer.setSign("a"), newer.name, newer.$retry().setSign("b"), newer.name];
    same(await Promise.all(calls), [null, "Sign a", null, "Sign b"]);
  },
};

export const BOTH_WAYS: Cases = {
  async "reads fields and getters"({ shop }) {
    same([await shop.name, await shop.sales, await shop.count], ["Shop", [], 0]);
    same(await shop.toObject(), { name: "Shop", sales: [], users: new Map() });
  },

  async "sets fields, new ones and a HyperMap"({ shop }) {
    const users = new Map([["ann", { visits: 1 }]]);
    equal(await shop.setName("Stall"), "Stall");
    await shop.setExtra(sendable());
    await shop.setUsers(users);
    same([await shop.name, await shop.extra, await shop.users], ["Stall", sendable(), users]);
  },

  async "calls methods, in order"({ shop }) {
    same(await Promise.all([shop.sell("a"), shop.count, shop.sell("b")]), [1, 1, 2]);
    for (const value of [0, false, "", null, 1n, { error: "data" }, { value: 1 }, sendable()]) {
      same(await shop.echo(value), value);
    }
    equal(await shop.echo(), null);
    equal(await shop.ask((name) => `${name}!`), "Shop!");
  },

  async "gets errors whole"({ shop, library }) {
    await fails(library, shop.refuse(), {
      message: "Sold out",
      status: 409,
      code: "SOLD_OUT",
      details: "Ask tomorrow",
    });
    const thrown = { message: "Too far", status: 500, code: "THROWN" };
    const { cause } = await fails(library, shop.fail(), thrown);
    equal([cause.name, cause.message], ["RangeError", "Too far"]);
    await fails(library, shop.spoil(), { code: "UNSTORABLE" });
    await fails(library, shop.name(), { code: "NOT_A_METHOD" });
    await fails(library, shop.missing, { status: 404 });
    equal(await shop.count, 0);
  },

  async "works again after the object is reset"({ shop, library }) {
    await shop.sell("a");
    await fails(library, shop.crash(), { durableObjectReset: true });
    equal(await shop.sell("b"), 2);
  },

  async "runs a $batch"({ shop, library }) {
    const steps = (b) => [b.count, b.sell("a"), b.setName("Stall"), b.$storage.get("name")];
    same(await shop.$batch(steps), [0, 1, "Stall", "Stall"]);
    const failing = (b) => [b.sell("b"), b.refuse()];
    await fails(library, shop.$batch(failing, { atomic: true }), { code: "SOLD_OUT", step: 1 });
    same(await shop.sales, ["a"]);
    await fails(library, shop.$batch(failing), { code: "SOLD_OUT", step: 1 });
    same(await shop.sales, ["a", "b"]);
  },

  async "applies a call under $once one time"({ shop, library }) {
    const sell = (item) => shop.$once("key").sell(item);
    same([await sell("a"), await sell("a")], [1, 1]);
    await fails(library, sell("b"), { code: "KEY_REUSED" });
    const failing = () => shop.$once("other").$batch((b) => [b.sell("c"), b.refuse()]);
    await fails(library, failing(), { code: "SOLD_OUT", step: 1 });
    await fails(library, failing(), { code: "SOLD_OUT", step: 1 });
    same(await shop.sales, ["a", "c"]);
  },

  async "applies a call under $retry one time, though replies are lost"({ shop, library, env }) {
    let tries = 0;
    const lossy = {
      idFromName: (name) => env.SHOP.idFromName(name),
      get: (id) => ({
        async __hyper(...message) {
          const reply = await env.SHOP.get(id).__hyper(...message);
          if (++tries < 3) throw Object.assign(new Error("Lost"), { retryable: true });
          return reply;
        },
      }),
    };
    const retrying = library.hyper(lossy).get(shop.$id).$retry({ baseDelayMs: 1 });
    same([await retrying.sell("a"), tries, await shop.sales], [1, 3, ["a"]]);
    equal(await retrying.sell("a"), 2);
  },

  async "creates an object with $init"({ account, library }) {
    await fails(library, account.owner, { code: "NOT_CREATED", status: 404 });
    equal(await account.$init({ owner: "Ann" }).owner, "Ann");
    equal(await account.$init({ owner: "Bob" }).owner, "Ann");
    await account.destroy();
    await account.$init({ owner: "Cy" });
    equal(await account.owner, "Cy");
    await account.destroy();
    equal(await (await account.$init({ owner: "Di" }).fetch("http://account/")).text(), "Di");
  },

  async "uses $storage"({ shop, library }) {
    const storage = shop.$storage;
    await storage.put("key:a", new Date(5));
    await storage.put({ "key:b": 2, name: "Stall" });
    same([await storage.get("key:a"), await shop.name], [new Date(5), "Stall"]);
    equal(await storage.get("absent"), undefined);
    equal(await storage.delete("key:a"), true);
    same(await storage.list({ prefix: "key:" }), new Map([["key:b", 2]]));
    const alarm = Date.UTC(2100, 0, 1);
    await storage.setAlarm(alarm);
    equal(await storage.getAlarm(), alarm);
    await storage.deleteAlarm();
    await storage.sync();
    equal(await storage.getAlarm(), null);
    await fails(library, storage.get("__hyper:meta"), { code: "FORBIDDEN" });
    await storage.deleteAll();
    same([await storage.get("key:b"), await shop.name], [undefined, "Shop"]);
  },

  async "passes streams both ways"({ shop }) {
    const text = "quack".repeat(50_000);
    ok((await new Response(await shop.download(text)).text()) === text);
    equal(await shop.upload(new Response("sent").body), 1);
    same(await shop.sales, ["sent"]);
  },

  async "reaches fetch and raw RPC"({ shop }) {
    equal(await (await shop.fetch("http://shop/path")).text(), "Shop /path");
    equal(await shop.$raw.sell("a"), 1);
    equal(await shop.$raw.__hyper("get", "count", []), 1);
  },
};
