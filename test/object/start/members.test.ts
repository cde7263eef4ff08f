import { HyperError } from "hyper-durable";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { BACKENDS, failure, io } from "../../support/objects.js";
import { Open, spawnOpen } from "../../support/open.js";

class Duck extends Open {
  name = "New Duck";
  foods: string[] = [];
}

describe.each(BACKENDS)("the base class's members on %s", (backend) => {
  it("shows dirty, persisted and tempKey", async () => {
    const { call } = spawnOpen(Duck, backend);
    await call(() => {});
    await call(async (self) => {
      self.foods.push("kelp");
      self.age = 1;
      expect(self.state).toBe(self.ctx);
      expect([self.state.tempKey, [...self.state.dirty]]).toEqual(["foods", ["foods", "age"]]);
      await self.persist();
      expect(self.state.dirty.size).toBe(0);
      expect([...self.state.persisted]).toEqual(["name", "foods", "age"]);
    });
  });

  it("destroy empties storage and memory until a field is set", async () => {
    const { stub, call, rows, onDisk } = spawnOpen(Duck, backend);
    await stub.$storage.put("other", 1);
    await stub.$storage.setAlarm(Date.now() + 3_600_000);
    await stub.destroy();
    expect((await failure(stub.name)).status).toBe(404);
    expect(await call(({ state }) => [state.dirty.size, state.persisted.size])).toEqual([0, 0]);
    expect(await stub.toObject()).toEqual({});
    expect((await rows()).size).toBe(0);
    expect(await onDisk((storage) => storage.getAlarm())).toBeNull();

    await stub.destroy();
    await stub.setName("Again");
    expect((await rows()).get("persisted")).toEqual(new Set(["name"]));
  });

  it("reset puts the defaults back, and stores them when a field changes", async () => {
    const { stub, call, rows } = spawnOpen(Duck, backend);
    await call((self) => Object.assign(self, { name: "Puddle", extra: 1 }).foods.push("kelp"));
    await stub.reset();
    expect(await stub.toObject()).toEqual({ name: "New Duck", foods: [] });
    expect(await stub.name).toBe("New Duck");
    expect((await rows()).size).toBe(0);

    await stub.reset();
    await call((self) => self.foods.push("shrimp"));
    expect(Object.fromEntries(await rows())).toMatchObject({ name: "New Duck", foods: ["shrimp"] });
  });

  it("calls an override of persist as a hook that no commit depends on", async () => {
    const seen = [];
    const { stub, callRaw, woken } = spawnOpen(
      class extends Duck {
        saves = 0;
        async persist() {
          seen.push([...this.state.dirty]);
          await io();
          this.saves++;
        }
      },
      backend,
    );
    await stub.setName("Puddle");
    await stub.name;
    await callRaw((self) => self.foods.push("kelp"));
    await stub.toObject();
    expect(await woken()).toEqual({ name: "Puddle", foods: ["kelp"], saves: 2 });
    expect(seen).toEqual([["name"], ["foods"]]);
  });

  it("answers fetch with the router, which starts empty", async () => {
    const { stub, call, woken } = spawnOpen(Duck, backend);
    const ask = async (path) => {
      const response = await stub.fetch(`https://object${path}`);
      return [response.status, await response.json()];
    };
    expect(await ask("/get/name")).toEqual([
      404,
      { errors: [{ code: "NOT_FOUND", message: "Not found", details: "" }] },
    ]);
    await call((self) => {
      self.router.get("/eat/:food", ({ params }) => Response.json(self.foods.push(params.food)));
      self.router.get("/tea", () =>
        Promise.reject(new HyperError("No", { status: 418, details: "Pot" })),
      );
    });
    expect(await ask("/eat/kelp")).toEqual([200, 1]);
    expect(await ask("/tea")).toEqual([
      418,
      { errors: [{ code: "APPLICATION", message: "No", details: "Pot" }] },
    ]);
    expect(await woken((self) => self.foods)).toEqual(["kelp"]);
  });
});

it("writes a field whose name is added to dirty", async () => {
  const { call, evict, rowsWritten } = spawnOpen(Duck);
  await call(() => {});
  await evict();
  expect(await rowsWritten(() => call((self) => void self.state.dirty.add("foods")))).toBe(1);
});

it.each([
  [{ transient: "cache" }, /transient must be an array/],
  [{ transiant: ["secret"] }, /Did you mean transient/],
  [{ transeint: ["secret"] }, /Did you mean transient/],
  [{ callabel: [] }, /Did you mean callable/],
  [{ pagebytes: 512 }, /Did you mean pageBytes/],
  [{ receipt: {} }, /Did you mean receipts/],
  [{ pageBytes: 1 }, /pageBytes must be a whole number from 128/],
  [{ receipts: { maxCount: 0 } }, /maxCount/],
])("refuses the options %j", async (options, message) => {
  const { stub } = spawnOpen(Object.assign(class extends Duck {}, { options }));
  expect((await failure(stub.name)).message).toMatch(message);
});

it.each<any>([
  [{ callbackUrl: "https://a.test", pageSize: 50, transport: [], syncInterval: 5 }, undefined],
  [{ receiver: {}, callback() {}, view: "list", reports: 3, frozen: undefined }, undefined],
  [{ frozen: "foods" }, /options.frozen must be an array of names/],
  [{ views: "mine" }, /options.views must be an array of names/],
  [{ report: "sentry" }, /options.report must be a function/],
  [{ schemas: true }, /options.schemas must be an object/],
  [{ receipts: { maxAge: 5 } }, /options.receipts must be { maxAgeMs, maxCount }/],
  [{ frozn: ["foods"] }, /options.frozn is unknown. Did you mean frozen/],
  [{ schema: { eat: {} } }, /options.schema is unknown. Did you mean schemas/],
  [{ calable: ["eat"] }, /Did you mean callable/],
  [{ atomc: true }, /Did you mean atomic/],
  [{ messageByte: 100 }, /Did you mean messageBytes/],
  [{ messagePerSecond: 5 }, /Did you mean messagesPerSecond/],
  [{ trasient: ["foods"] }, /Did you mean transient/],
])("starts with the options %j, and warns once of %s", async (options, message) => {
  const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const { stub, woken } = spawnOpen(Object.assign(class extends Duck {}, { options }));
  await stub.setFoods(["kelp"]);
  expect(await woken((self) => self.foods)).toEqual(["kelp"]);
  expect(warn.mock.calls).toEqual(message ? [[expect.stringMatching(message)]] : []);
});

it("stores the field, and not the object that it replaced, when a write is forced", async () => {
  const { call, stub, woken } = spawnOpen(Duck);
  await stub.setFoods(["kelp"]);
  await call((self) => {
    const old = self.foods;
    self.foods = [...old];
    old.length = 0;
    self.state.dirty.add("foods");
  });
  expect(await woken((self) => self.foods)).toEqual(["kelp"]);
});

it("leaves a value that was taken before reset as it is", async () => {
  const { call } = spawnOpen(Duck);
  const drain = (self) => {
    const { foods } = self;
    foods.push("last");
    return self.reset().then(() => foods);
  };
  expect(await call(drain)).toEqual(["last"]);
});

it("calls an override of persist for every way to change, and lets it call back", async () => {
  const seen = [];
  const object = spawnOpen(
    class extends Duck {
      async persist() {
        seen.push(await object.raw().__hyper("get", "shout", []));
      }
      get shout() {
        return this.name.toUpperCase();
      }
    },
  );
  await object.call((self) => self.transaction(() => Reflect.set(self, "name", "a")));
  await object.stub.$batch((b) => [b.setName("b")]);
  await Promise.all([object.stub.setName("c"), object.stub.setName("d")]);
  expect([seen.slice(0, 2), seen.length, seen[3]]).toEqual([["A", "B"], 4, "D"]);
});

it("refuses options that are not static, and takes keys that are the class's own", async () => {
  const options = { transient: ["name"], hibernate: true };
  const { stub, deploy } = spawnOpen(
    class extends Duck {
      options = options;
    },
  );
  expect((await failure(stub.name)).message).toMatch(/must be static/);
  await deploy(Object.assign(class extends Duck {}, { options }));
  expect(await stub.toObject()).toEqual({ foods: [] });
});
