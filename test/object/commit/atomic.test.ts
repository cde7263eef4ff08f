import { HyperError, HyperMap } from "hyper-durable";
import { addHttpRoutes } from "hyper-durable/http";
import { HyperRoom } from "hyper-durable/room";
import { Scheduler } from "hyper-durable/schedule";
import { afterEach, describe, expect, it, vi } from "vitest";
import { spawnRoom, until } from "../../room/support.js";
import { BACKENDS, failure, io } from "../../support/objects.js";
import { Open, settled, spawnOpen } from "../../support/open.js";

const METHODS = ["hold", "holdSlowly"];

const showWith = (atomic): any =>
  class Show extends HyperRoom<any> {
    static options = { atomic, callable: METHODS, sync: ["held"] };
    held: string[] = [];
    holders = new HyperMap<string, unknown>();
    givenUp = 0;
    jobs: any = new Scheduler(this, { retries: 0, onFailure: () => this.givenUp++ });
    constructor(ctx, env) {
      super(ctx, env);
      addHttpRoutes(this, { expose: METHODS } as any);
    }
    hold(seats) {
      for (const seat of seats) {
        if (seat === "sold") throw new HyperError("Sold", { status: 409 });
        this.held.push(seat);
        this.holders.set(seat, this.caller?.id);
        this.storage.kv.put(`seat:${seat}`, 1);
        this.jobs.set(seat, { in: 3600_000 }, "summary");
      }
      return this.held.length;
    }
    async holdSlowly([first, ...rest]) {
      this.hold([first]);
      await io();
      return this.hold(rest);
    }
    later(method, seats) {
      this.jobs.set("later", { in: 0 }, method, seats);
    }
    summary() {
      const keys = [...this.storage.kv.list({ prefix: "seat:" })];
      return [this.held, this.holders.size, keys.length, this.jobs.list().length];
    }
  };

const WAYS = {
  stub: (room, method, seats) => room.stub[method](seats),
  batch: (room, method, seats) => room.stub.$batch((steps) => [steps[method](seats)]),
  "raw RPC": (room, method, seats) => settled(room.raw()[method](seats)),
  room: (room, method, seats) => room.client().call[method](seats),
  async HTTP(room, method, seats) {
    const body = JSON.stringify({ args: [seats] });
    const response = await room.raw().fetch(`http://show/call/${method}`, { method: "POST", body });
    const { errors } = await response.json();
    if (errors) throw new Error(errors[0].message);
  },
  async job(room, method, seats) {
    await room.stub.later(method, seats);
    await until(async () =>
      expect(await room.inside((self) => self.jobs.get("later"))).toBeFalsy(),
    );
    if (await room.stub.givenUp) throw new Error("Sold");
  },
};

afterEach(() => void vi.restoreAllMocks());

describe.each([METHODS, true].map((atomic) => [atomic]))("atomic: %j", (atomic) => {
  const cases = Object.keys(WAYS).flatMap((way) => METHODS.map((method) => [method, way]));
  it.each(cases)("takes back all of %s by %s", async (method, way) => {
    const room = spawnRoom(showWith(atomic));
    await WAYS[way](room, method, ["A1", "A2"]);
    await expect(WAYS[way](room, method, ["B1", "B2", "sold"])).rejects.toThrow("Sold");
    const expected = [["A1", "A2"], 2, 2, 2];
    expect(await room.stub.summary()).toEqual(expected);
    await room.evict();
    expect(await room.stub.summary()).toEqual(expected);
  });
});

it("knows a room's caller, and shows clients what raw RPC has committed", async () => {
  const room = spawnRoom(showWith(true));
  const client = room.client({ id: "ann" });
  await client.call.hold(["A1"]);
  expect(await room.stub.holders).toEqual(new Map([["A1", "ann"]]));
  await room.raw().hold(["A2"]);
  await until(() => expect(client.state.held).toEqual(["A1", "A2"]));
});

class Till extends Open {
  static options: any = { atomic: ["take", "takeSlowly", "undeclared", "field"] };
  taken: unknown[] = [];
  field = (error) => this.take(error);
  take(error?) {
    this.taken.push(1);
    if (error) throw Object.assign(new Error("No"), error);
    return this.taken.length;
  }
  async takeSlowly() {
    this.taken.push(1);
    await this.persist();
    await io();
    if (isDown) throw new HyperError("Down", { status: 503 });
    return this.taken.length;
  }
  undeclared() {
    return this.takeSlowly();
  }
}
let isDown = false;

it.each(["take", "field"])("takes back %s alone when other code calls it", async (name) => {
  const till = spawnOpen(Till);
  const result = await till.call((self) => {
    self.taken.push("before");
    expect(() => self[name]({})).toThrow("No");
    return [self[name]()];
  });
  expect([result, await till.woken((self) => self.taken)]).toEqual([[2], ["before", 1]]);
});

it("refuses a value that cannot be stored, and takes back the rest", async () => {
  const till = spawnOpen(
    class extends Till {
      take() {
        this.storage.kv.put("key", 1);
        return this.taken.push(new URL("https://a.test"));
      }
    },
  );
  await expect(settled(till.raw().take())).rejects.toThrow("Cannot store");
  expect(await till.woken((self) => [self.taken, self.storage.kv.get("key")])).toEqual([
    [],
    undefined,
  ]);
});

it("asks for `async` on a method that returns a promise to raw RPC", async () => {
  const till = spawnOpen(Till);
  expect(await till.stub.undeclared()).toBe(1);
  await expect(settled(till.raw().undeclared())).rejects.toThrow("declare it async");
});

it("needs SQLite, and warns once of a name that is no such method", async () => {
  const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
  class Typo extends Till {
    static options = { atomic: ["tkae", "taken", "destroy"] };
  }
  expect((await failure(spawnOpen(Typo, "KEY_VALUE").stub.take())).code).toBe("NEEDS_SQLITE");
  expect(await spawnOpen(Typo).stub.take()).toBe(1);
  expect(warn.mock.calls.map(([text]) => /"(\w+)"/.exec(text)![1])).toEqual([
    "tkae",
    "taken",
    "destroy",
  ]);
});

it("leaves reset, setters and generators as they are under `true`", async () => {
  const till = spawnOpen(
    class extends Till {
      static options = { atomic: true };
      async *each() {
        yield* this.taken;
      }
    },
  );
  await till.stub.setTaken([1, 2]);
  expect(await Array.fromAsync(await till.stub.each())).toEqual([1, 2]);
  await till.stub.reset();
  expect(await till.woken((self) => self.taken)).toEqual([]);
});

describe("a transient failure under $once", () => {
  it("leaves no receipt for atomic calls that overlap, and a success keeps its result", async () => {
    const till = spawnOpen(Till);
    const payAll = () => ["a", "b", "c"].map((key) => till.stub.$once(key).takeSlowly());
    isDown = true;
    const errors = await Promise.all(payAll().map(failure));
    isDown = false;
    expect(errors.map(({ status }) => status)).toEqual([503, 503, 503]);
    const results = await Promise.all(payAll());
    await till.evict();
    expect(await Promise.all(payAll())).toEqual(results);
    expect(await till.stub.taken).toEqual([1, 1, 1]);
  });

  describe.each(BACKENDS)("on %s", (backend) => {
    async function runsOf(error, change = (_self): unknown => null) {
      const object = spawnOpen(Open, backend);
      let runs = 0;
      const body = object.numbered(async (self) => {
        runs++;
        await change(self);
        throw Object.assign(new Error("No"), error);
      });
      await failure(object.stub.$once("key").run(body));
      await object.evict();
      await failure(object.stub.$once("key").run(body));
      return runs;
    }

    it.each([{ status: 503 }, { status: 429 }, { retryable: true }, { overloaded: true }])(
      "runs again after %j, unless it stored something",
      async (error) => {
        expect(await runsOf(error)).toBe(2);
        expect(await runsOf(error, (self) => (self.count = 1))).toBe(1);
        expect(await runsOf(error, (self) => self.storage.put("key", 1))).toBe(1);
        expect(await runsOf(error, (self) => self.reset())).toBe(1);
      },
    );

    it.each([{}, { status: 409 }, { status: 500 }])("replays %j", async (error) => {
      expect(await runsOf(error)).toBe(1);
    });
  });

  it("runs again after a transaction that rolled back", async () => {
    const object = spawnOpen();
    let runs = 0;
    const body = object.numbered((self) =>
      self.transaction(() => {
        self.storage.kv.put("key", ++runs);
        if (runs === 1) throw new HyperError("Later", { status: 503 });
      }),
    );
    await failure(object.stub.$once("key").run(body));
    await object.stub.$once("key").run(body);
    expect(runs).toBe(2);
  });
});
