import { env, RpcTarget } from "cloudflare:workers";
import {
  HyperDurable,
  HyperError,
  HyperNamespaceProxy,
  hyper,
  proxyHyperDurables,
} from "hyper-durable";
import { describe, expect, it, vi } from "vitest";
import { failure, io, namespaceOf, spawn } from "../support/objects.js";
import { Open, spawnOpen } from "../support/open.js";

class Shop extends Open {
  count = 0;
  items: number[] = [];
  settings = {};
  #celsius = 0;
  get double() {
    return this.count * 2;
  }
  get celsius() {
    return this.#celsius;
  }
  set celsius(value) {
    this.#celsius = Math.round(value);
  }
  add() {
    return this.items.push(++this.count);
  }
  echo(value) {
    return value;
  }
  setLimit(limit) {
    return `method ${limit}`;
  }
}

/** A namespace with only what a wrapper must have, which records what is sent. */
function traced(Class = Shop) {
  const { get, idFromName } = namespaceOf(Class);
  const sent: string[] = [];
  const tracedGet = (id) => {
    const native = get(id);
    return { __hyper: (...args) => sent.push(`${args[0]} ${args[1]}`) && native.__hyper(...args) };
  };
  return { namespace: { get: tracedGet, idFromName }, sent };
}

describe("the namespace", () => {
  it("is made for each binding, and reaches one object in every way", async () => {
    const { SHOP } = proxyHyperDurables({ SHOP: namespaceOf(Shop) }, { SHOP: Shop });
    const { idFromName } = SHOP;
    const id = idFromName("ways");
    await SHOP.get(id, { locationHint: "weur" }).add();
    await SHOP.getByName("ways").add();
    await SHOP.get(SHOP.idFromString(id.toString())).add();
    const stub = SHOP.getByString(id.toString());
    expect([await stub.count, await stub.$raw.add(), stub.$id.equals(id)]).toEqual([3, 4, true]);
    expect(await SHOP.get(SHOP.newUniqueId()).count).toBe(0);
    expect(SHOP).toBeInstanceOf(HyperNamespaceProxy);
  });

  it("passes on options and the jurisdiction", async () => {
    const inner = namespaceOf(Shop);
    const spy = {
      ...inner,
      get: vi.fn(inner.get),
      newUniqueId: vi.fn(),
      jurisdiction: vi.fn(() => spy),
    };
    const eu = new HyperNamespaceProxy(spy, Shop).jurisdiction("eu");
    eu.newUniqueId({ jurisdiction: "eu" });
    expect(await eu.getByName("eu", { locationHint: "weur" }).count).toBe(0);
    expect(spy.jurisdiction).toHaveBeenCalledWith("eu");
    expect(spy.newUniqueId).toHaveBeenCalledWith({ jurisdiction: "eu" });
    expect(spy.get.mock.calls[0][1]).toEqual({ locationHint: "weur" });
  });

  it("names a missing binding and a wrong class", async () => {
    class Stranger {}
    expect(() => proxyHyperDurables(env, { NOPE: Shop })).toThrow(/binding NOPE is missing/);
    expect(() => proxyHyperDurables(env, { SECRET: Shop })).toThrow(
      /SECRET is not a Durable Object namespace/,
    );
    expect(() => proxyHyperDurables(env, { SQLITE: Stranger })).toThrow(
      /"Stranger" does not extend/,
    );
    expect(() => hyper(undefined)).toThrow(HyperError);
  });
});

describe("the stub", () => {
  it("reads getters, runs setters, creates fields and yields to a method", async () => {
    const { stub, evict } = spawn(Shop);
    expect([await stub.setCount(2), await stub.double]).toEqual([2, 4]);
    expect(await stub.setCelsius(20.4)).toBe(20);
    expect(await stub.setLimit(3)).toBe("method 3");
    expect(await stub.setXPos(1)).toBe(1);
    await evict();
    expect(await stub.toObject()).toEqual({ count: 2, items: [], settings: {}, xPos: 1 });
    expect((await failure(stub.setDouble(1))).code).toBe("READ_ONLY");
    expect((await failure(stub.settings(1))).code).toBe("NOT_A_METHOD");
    expect((await failure(stub.setCount())).code).toBe("BAD_REQUEST");
    expect((await failure(stub.setCount(() => 1))).code).toBe("UNSTORABLE");
  });

  it("gives null for no result and keeps other falsy ones", async () => {
    const { stub } = spawn(Shop);
    expect(await Promise.all([undefined, 0, false, ""].map((v) => stub.echo(v)))).toEqual([
      null,
      0,
      false,
      "",
    ]);
  });

  it("carries streams, callbacks and RpcTargets", async () => {
    class Till extends RpcTarget {
      total() {
        return 5;
      }
    }
    const { stub } = spawn(
      class extends Shop {
        async shout(stream, each) {
          return new Response(await each(await new Response(stream).text())).body;
        }
        till() {
          return new Till();
        }
      },
    );
    const reply = await stub.shout(new Response("hi").body, (text) => text.toUpperCase());
    expect(await new Response(reply).text()).toBe("HI");
    const till = await stub.till();
    expect(await till.total()).toBe(5);
    till[Symbol.dispose]();
  });

  it("delivers reads and calls in the order written, from a cold start", async () => {
    const { stub } = spawn(Shop);
    const all = [
      stub.items,
      stub.add(),
      stub.items,
      stub.setCount(9),
      stub.double,
      stub.add(),
      stub.count,
    ];
    expect(await Promise.all(all)).toEqual([[], 1, [1], 9, 18, 2, 10]);
    const before = stub.count;
    await io();
    await stub.add();
    expect(await before).toBe(10);
  });

  it("sends one message for each use, and none when it is awaited, logged or inspected", async () => {
    const { namespace, sent } = traced();
    const stub: any = await new HyperNamespaceProxy(namespace, Shop).getByName("quiet");
    expect([JSON.stringify(stub), String(stub), Object.keys(stub), { ...stub }]).toEqual([
      "{}",
      "[object Object]",
      [],
      {},
    ]);
    expect(stub).not.toEqual(1);
    await io();
    await stub.setCount((await stub.count) + 1);
    await stub.echo(await stub.add());
    expect(sent).toEqual(["get count", "call setCount", "call add", "call echo"]);
  });

  it("refuses an assignment and points to the setter", () => {
    const { stub } = spawn(Shop);
    expect(() => Object.assign(stub, { name: "x" })).toThrow(/stub\.setName\(value\)/);
  });

  it("works again after the object is reset", async () => {
    const { stub, call } = spawnOpen(Shop);
    await stub.add();
    expect(await failure(call((self) => self.ctx.abort("gone")))).toMatchObject({
      code: "PLATFORM",
      durableObjectReset: true,
    });
    expect(await stub.count).toBe(1);
  });
});

describe("errors", () => {
  const { stub, call } = spawnOpen(Shop);
  const thrown = (error) => failure(call(() => Promise.reject(error)));

  it("delivers a HyperError as it was", async () => {
    const options = { details: "Try tomorrow", status: 409, code: "SOLD_OUT" };
    const error = await thrown(
      new HyperError("Sold out", { ...options, cause: new RangeError("0") }),
    );
    expect(error).toMatchObject({ name: "HyperError", message: "Sold out", ...options });
    expect([error.cause.name, error.cause.message]).toEqual(["RangeError", "0"]);
    expect(await thrown(new HyperError("Bare"))).toMatchObject({
      code: "APPLICATION",
      details: "",
      status: undefined,
    });
  });

  it("wraps any other throw, with its status, flags and cause", async () => {
    const error = await thrown(
      Object.assign(new TypeError("Bad"), { status: 422, retryable: true }),
    );
    expect(error).toMatchObject({ code: "THROWN", message: "Bad", details: "Bad", status: 422 });
    expect(error).toMatchObject({
      retryable: true,
      remote: true,
      cause: { name: "TypeError", message: "Bad" },
    });
    expect(error.cause.stack).toContain("stub.test");
    expect(await thrown("text")).toMatchObject({ message: "text", status: 500 });
    expect(await thrown(undefined)).toMatchObject({ message: "undefined" });
  });

  it("says that an unknown member does not exist", async () => {
    const expected = { message: "Property xyz does not exist", status: 404, code: "NOT_FOUND" };
    expect(await failure(stub.xyz)).toMatchObject(expected);
    expect(await failure(stub.xyz())).toMatchObject(expected);
  });

  it("wraps what RPC cannot carry, either way", async () => {
    class Odd {}
    expect((await failure(stub.echo(new Odd()))).code).toBe("BAD_REQUEST");
    expect((await failure(call(() => new Odd()))).message).toMatch(/Odd/);
    expect(await stub.count).toBe(0);
  });

  it("keeps the platform's flags", async () => {
    const overloaded = Object.assign(new Error("Busy"), { retryable: true, overloaded: true });
    const namespace = {
      ...namespaceOf(HyperDurable),
      get: () => ({ __hyper: () => Promise.reject(overloaded) }),
    };
    expect(await failure(hyper<any>(namespace).getByName("a").toObject())).toMatchObject({
      code: "PLATFORM",
      retryable: true,
      overloaded: true,
      cause: overloaded,
    });
  });
});
