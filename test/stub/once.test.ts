import { HyperError, hyper, isRetryable, retry } from "hyper-durable";
import { afterEach, describe, expect, it, vi } from "vitest";
import { BACKENDS, failure, io } from "../support/objects.js";
import { Open, spawnOpen } from "../support/open.js";

class Shop extends Open {
  sales: unknown[] = [];
  sell(item) {
    return this.sales.push(item);
  }
  async sellSlowly(item) {
    await io(10);
    return this.sell(item);
  }
}

const FAST = { baseDelayMs: 1 };
const lost = (more?) =>
  Object.assign(new Error("Network connection lost."), { retryable: true }, more);
const receiptKeys = (rows) =>
  [...rows.keys()].filter((key) => /^__hyper:(receipt|order):/.test(key));

/** A stub whose messages each meet the next fate, and the native stubs that it has used. */
function unreliable({ namespace, id }, ...fates) {
  const used = [];
  const get = () => {
    const native = namespace.get(id);
    return {
      async __hyper(...args) {
        used.push(native);
        const fate = fates.shift();
        if (fate instanceof Error) throw fate;
        const reply = await native.__hyper(...args);
        if (fate === "reply lost") throw lost();
        return reply;
      },
    };
  };
  return { stub: hyper<any>({ ...namespace, get }).get(id) as any, used };
}

afterEach(() => vi.restoreAllMocks());

describe.each(BACKENDS)("$retry on %s", (backend) => {
  it("takes effect once across lost requests and replies, each time on a fresh stub", async () => {
    const object = spawnOpen(Shop, backend);
    const { stub, used } = unreliable(object, lost(), "reply lost", "reply lost");
    expect(await stub.$retry({ ...FAST, attempts: 4 }).sell("a")).toBe(1);
    expect([new Set(used).size, await object.stub.sales]).toEqual([4, ["a"]]);
    const retrying = stub.$retry();
    expect([await retrying.sell("a"), await retrying.sell("a")]).toEqual([2, 3]);
  });

  it("gives up after its attempts, and never retries an overload or user code's error", async () => {
    const object = spawnOpen(Shop, backend);
    const tries = async (call, ...fates) => {
      const { stub, used } = unreliable(object, ...fates);
      return [isRetryable(await failure(call(stub.$retry(FAST)))), used.length];
    };
    expect(await tries((s) => s.sell("a"), lost(), lost(), lost())).toEqual([true, 3]);
    expect(await tries((s) => s.sell("a"), lost({ overloaded: true }))).toEqual([false, 1]);
    expect(await tries((s) => s.run(object.numbered(() => Promise.reject(lost()))))).toEqual([
      false,
      1,
    ]);
  });

  /** Kills the object the first time only. */
  const dying = (body) => {
    let lives = 1;
    return (self) => body(self, () => lives-- > 0 && self.ctx.abort("killed"));
  };
  it.each<[string, (self: any, die: () => void) => unknown]>([
    [
      "before any change",
      (self, die) =>
        io()
          .then(die)
          .then(() => self.sell("a")),
    ],
    ["before its changes are saved", (self, die) => [self.sell("a"), die()][0]],
  ])("runs again if the object died %s", async (_, body) => {
    const { stub, numbered } = spawnOpen(Shop, backend);
    await stub.sales;
    expect(await stub.$retry(FAST).run(numbered(dying(body)))).toBe(1);
    expect(await stub.sales).toEqual(["a"]);
  });

  const saves: [string, (self: any) => unknown][] = [
    ["a field", (self) => self.sell("a") && self.persist()],
    ["a key", (self) => self.storage.put("key", 1)],
    ["SQL", (self) => self.storage.sql.exec("create table t (n)")],
    ["a transaction", (self) => self.transaction(() => self.sell("a"))],
  ];
  it.each(saves.slice(0, backend === "SQLITE" ? 4 : 2))(
    "does not run again if it died after saving %s",
    async (_, save) => {
      const { stub, numbered } = spawnOpen(Shop, backend);
      const body = vi.fn(async (self, die) => {
        await save(self);
        await io();
        await self.storage.sync();
        die();
      });
      expect((await failure(stub.$retry(FAST).run(numbered(dying(body))))).code).toBe(
        "OUTCOME_UNKNOWN",
      );
      expect(body).toHaveBeenCalledTimes(1);
    },
  );

  it("does not retry an error of user code's that reset the object", async () => {
    const { stub, numbered } = spawnOpen(Shop, backend);
    const body = vi.fn((self) => self.ctx.blockConcurrencyWhile(() => Promise.reject(lost())));
    expect((await failure(stub.$retry(FAST).run(numbered(body)))).code).toBe("THROWN");
    expect(body).toHaveBeenCalledTimes(1);
  });

  it("sends the arguments as they were at the call", async () => {
    const object = spawnOpen(Shop, backend);
    const item = { n: 1 };
    const selling = unreliable(object, lost()).stub.$retry(FAST).sell(item);
    item.n = 2;
    await selling;
    expect(await object.stub.sales).toEqual([{ n: 1 }]);
  });

  it("keeps no receipt for reads", async () => {
    const object = spawnOpen(Shop, backend);
    const stub = unreliable(object, "reply lost").stub.$retry(FAST);
    expect(await stub.sales).toEqual([]);
    await stub.$batch((b) => [b.sales, b.$storage.list()]);
    expect(receiptKeys(await object.rows())).toEqual([]);
  });
});

describe.each(BACKENDS)("$once on %s", (backend) => {
  it("gives concurrent and later duplicates the first outcome", async () => {
    const { stub, evict } = spawnOpen(Shop, backend);
    const sell = (item) => stub.$once("hook").sellSlowly(item);
    expect(await Promise.all([1, 2, 3].map(() => sell({ a: 1, b: 2 })))).toEqual([1, 1, 1]);
    await evict();
    expect([await sell({ b: 2, a: 1 }), await stub.$once("other").sell("b")]).toEqual([1, 2]);
  });

  it("keeps its place among other calls", async () => {
    const { stub } = spawnOpen(Shop, backend);
    await Promise.all([stub.$once("1").sell(1), stub.sell(2), stub.$retry().sell(3), stub.sell(4)]);
    expect(await stub.sales).toEqual([1, 2, 3, 4]);
  });

  it("repeats an error, and refuses the key for a different call", async () => {
    const { stub, numbered, evict } = spawnOpen(Shop, backend);
    const fail = numbered((self) =>
      Promise.reject(new HyperError(`No ${self.sell("a")}`, { code: "NO" })),
    );
    for (const _ of [1, 2]) {
      expect(await failure(stub.$once("k").run(fail))).toMatchObject({
        code: "NO",
        message: "No 1",
      });
      await evict();
    }
    const different = [
      1,
      "1",
      1n,
      [1],
      new Set([1]),
      new Date(1),
      Uint8Array.of(1),
      Uint8Array.of(2),
    ];
    await stub.$once("j").sell(different);
    for (const args of [...different, different.toReversed()]) {
      expect((await failure(stub.$once("j").sell(args))).code).toBe("KEY_REUSED");
    }
    expect((await failure(stub.$once("j").sellSlowly(different))).code).toBe("KEY_REUSED");
  });

  it.each([
    ["a stream", () => new Response("text").body],
    ["too large", () => "x".repeat(100_000)],
  ])("does not run again when the result is %s", async (_, result) => {
    const { stub, numbered } = spawnOpen(Shop, backend);
    const body = numbered((self) => self.sell("a") && result());
    expect((await new Response(await stub.$once("k").run(body)).text()).length).toBeGreaterThan(0);
    expect((await failure(stub.$once("k").run(body))).code).toBe("OUTCOME_UNKNOWN");
    expect(await stub.sales).toEqual(["a"]);
  });

  it("prunes receipts by count and by age", async () => {
    const options = { receipts: { maxCount: 3, maxAgeMs: 60_000 } };
    const { stub, rows } = spawnOpen(Object.assign(class extends Shop {}, { options }), backend);
    for (const key of "abcde") await stub.$once(key).sell(key);
    expect(receiptKeys(await rows())).toHaveLength(6);
    expect([await stub.$once("c").sell("c"), await stub.$once("b").sell("b")]).toEqual([3, 6]);
    vi.spyOn(Date, "now").mockReturnValue(Date.now() + 61_000);
    expect([await stub.$once("e").sell("e"), await stub.$once("e").sell("e")]).toEqual([7, 7]);
    expect(receiptKeys(await rows())).toHaveLength(2);
    expect(await stub.$storage.getAlarm()).toBeNull();
  });

  it("does not destroy twice", async () => {
    const { stub } = spawnOpen(Shop, backend);
    await stub.$once("wipe").reset();
    await stub.sell("new");
    await stub.$once("wipe").reset();
    expect(await stub.sales).toEqual(["new"]);
  });
});

it("refuses bad keys and options", async () => {
  const { stub } = spawnOpen(Shop);
  for (const key of ["", undefined, 5]) expect(() => stub.$once(key)).toThrow(/key of \$once/);
  expect((await failure(stub.$once("k".repeat(513)).sell("a"))).code).toBe("TOO_LARGE");
  for (const options of [{ attempts: 0 }, { retries: 5 }, 3])
    expect(() => stub.$retry(options)).toThrow(/attempts/);
  expect((await failure(stub.$once("k").fetch("https://object/"))).message).toMatch(
    /cannot cover fetch/,
  );
  expect((await failure(stub.$batch([]))).message).toMatch(/takes a callback/);
});

describe("retry", () => {
  it("waits a random part of a delay that doubles up to the maximum", async () => {
    const waits = [];
    vi.spyOn(Math, "random").mockReturnValue(0.5);
    vi.spyOn(globalThis, "setTimeout").mockImplementation(
      (resume: any, ms) => waits.push(ms) && resume(),
    );
    const work = vi.fn(async () => {
      throw lost();
    });
    await expect(retry(work, { attempts: 8 })).rejects.toThrow("lost");
    expect(waits).toEqual([50, 100, 200, 400, 800, 1500, 1500]);
  });

  it("asks shouldRetry, with the attempt", async () => {
    const fail = (attempt) => {
      throw attempt;
    };
    await expect(retry(fail, FAST)).rejects.toBe(1);
    await expect(
      retry(fail, { ...FAST, attempts: 9, shouldRetry: (_, attempt) => attempt < 4 }),
    ).rejects.toBe(4);
  });
});
