import { RpcTarget } from "cloudflare:workers";
import { HyperDurable, HyperError, hyper } from "hyper-durable";
import { beforeEach, describe, expect, it } from "vitest";
import { until } from "../room/support.js";
import { BACKENDS, failure, io, spawn } from "../support/objects.js";

let log: string[] = [];
beforeEach(() => {
  log = [];
});

class Cursor extends RpcTarget {
  #owner;
  constructor(owner) {
    super();
    this.#owner = owner;
  }
  next() {
    return ++this.#owner.count;
  }
  [Symbol.dispose]() {
    log.push("cursor disposed");
  }
}

class Library extends HyperDurable<any> {
  count = 0;
  ended = false;
  cursor(fail) {
    if (fail) throw new HyperError("No cursor", { status: 409, code: "NO_CURSOR" });
    return new Cursor(this);
  }
  query() {
    return { rows: [1], cursor: new Cursor(this), [Symbol.dispose]: () => log.push("disposed") };
  }
  crash() {
    this.ctx.abort("Reset by a test");
  }
  async *talk(length, failAt) {
    try {
      while (this.count < length) {
        await io();
        if (this.count === failAt) throw new HyperError("Hoarse", { code: "HOARSE" });
        yield { word: ++this.count };
      }
    } finally {
      this.ended = true;
    }
  }
  async *spoil() {
    this.count = Symbol() as any;
    yield 1;
  }
}

describe("a result with stubs in it", () => {
  it("is disposable, which runs its own disposer and lets the object sleep", async () => {
    const { stub, evict } = spawn(Library);
    const result = await stub.query();
    expect([Object.keys(result), await result.cursor.next()]).toEqual([["rows", "cursor"], 1]);
    expect(log).toEqual([]);
    result[Symbol.dispose]();
    await until(() => expect(log.toSorted()).toEqual(["cursor disposed", "disposed"]));
    await evict();
    expect(await stub.count).toBe(1);
  });

  it("can be called before it has come", async () => {
    const { namespace, id } = spawn(Library);
    // The first call's answer is held back, so only a pipelined call can arrive.
    const answer = Promise.withResolvers<void>();
    const slow = (native) => ({
      __hyper(...args) {
        const sent = native.__hyper(...args);
        const then = (...handlers) => answer.promise.then(() => sent.then(...handlers));
        return new Proxy(sent, { get: (_, key) => (key === "then" ? then : sent[key]) });
      },
    });
    const stub: any = hyper<any>({ ...namespace, get: () => slow(namespace.get(id)) }).get(id);
    const counts = Promise.all([stub.cursor().next(), stub.query().cursor.next()]);
    await until(async () => expect(await (hyper<any>(namespace).get(id) as any).count).toBe(2));
    answer.resolve();
    expect(await counts).toEqual([1, 2]);
  });

  it("gives the first call's error to a call on it", async () => {
    const { stub } = spawn(Library);
    for (const from of [stub, stub.$retry()]) {
      expect(await failure(from.cursor(true).next())).toMatchObject({ code: "NO_CURSOR" });
    }
  });

  it("comes in a real Promise", async () => {
    const promise = spawn(Library).stub.cursor();
    expect(promise).toBeInstanceOf(Promise);
    expect(await Promise.prototype.then.call(promise, (cursor) => cursor.next())).toBe(1);
  });
});

it("reads again on a fresh stub when one that was kept has broken", async () => {
  const { stub, namespace, id } = spawn(Library);
  await stub.setCount(3);
  await failure((hyper<any>(namespace).get(id) as any).crash());
  expect(await stub.count).toBe(3);
});

describe.each(BACKENDS)("an async generator method on %s", (backend) => {
  it("gives each item once it is stored, and runs no further ahead", async () => {
    const { stub, inside } = spawn(Library, backend);
    const stored = () =>
      inside((_, { storage }) => Object.getPrototypeOf(storage).get.call(storage, "count"));
    const words: number[] = [];
    for await (const { word } of await stub.talk(3)) {
      await io(10);
      expect(await stored()).toBe(word);
      words.push(word);
    }
    expect(words).toEqual([1, 2, 3]);
  });

  it("ends when the caller leaves the loop", async () => {
    const { stub, evict } = spawn(Library, backend);
    for await (const _ of await stub.talk(100)) break;
    await evict();
    expect(await stub.toObject()).toEqual({ count: 1, ended: true });
  });

  it("ends when the caller lets go of it", async () => {
    const { stub, evict } = spawn(Library, backend);
    const items = await stub.talk(100);
    await items.next();
    items[Symbol.dispose]();
    await until(async () => expect(await stub.ended).toBe(true));
    await evict();
    expect(await stub.toObject()).toEqual({ count: 1, ended: true });
  });

  it("hands on a throw, and a commit that fails", async () => {
    const { stub, evict } = spawn(Library, backend);
    expect((await failure(Array.fromAsync(await stub.talk(5, 2)))).code).toBe("HOARSE");
    expect((await failure(Array.fromAsync(await stub.spoil()))).code).toBe("UNSTORABLE");
    await evict();
    expect(await stub.toObject()).toEqual({ count: 2, ended: true });
  });
});

describe("a generator that is passed on from another typed stub", () => {
  function spawnRelay() {
    const source = spawn(Library);
    class Relay extends HyperDurable<any> {
      talk(...args) {
        return (hyper<any>(source.namespace).get(source.id) as any).talk(...args);
      }
    }
    return { source: source.stub, relay: spawn(Relay).stub };
  }

  it("streams through, and so does its error", async () => {
    const { relay } = spawnRelay();
    expect(await Array.fromAsync(await relay.talk(2))).toEqual([{ word: 1 }, { word: 2 }]);
    expect((await failure(Array.fromAsync(await relay.talk(9, 3)))).code).toBe("HOARSE");
  });

  it("ends at its source when the caller leaves the loop", async () => {
    const { source, relay } = spawnRelay();
    for await (const _ of await relay.talk(100)) break;
    expect(await source.toObject()).toEqual({ count: 1, ended: true });
  });
});
