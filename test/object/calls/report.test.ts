import { tracing } from "cloudflare:workers";
import { HyperDurable, HyperError } from "hyper-durable";
import { addHttpRoutes } from "hyper-durable/http";
import { HyperRoom } from "hyper-durable/room";
import { Scheduler } from "hyper-durable/schedule";
import { beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { loggedErrors, spawnRoom, until } from "../../room/support.js";
import { failure, io, spawn } from "../../support/objects.js";

const boom = new RangeError("Boom");
let reports: any[] = [];
const report = (error, { member, via }) => void reports.push([error, member, via]);

class Watched extends HyperRoom<any> {
  static options: any = { report, callable: ["fail", "refuse"] };
  value: unknown = 0;
  jobs = new Scheduler(this, { retries: 0 });
  onStart() {
    addHttpRoutes(this, { expose: ["fail"] });
    this.router.get("/own", () => this.fail());
  }
  fail() {
    throw boom;
  }
  refuse(status) {
    throw new HyperError("No", { status });
  }
  plan() {
    this.jobs.set("job", { in: 1 }, "fail");
  }
  spoilLater() {
    setTimeout(() => {
      this.value = Symbol();
    }, 5);
  }
  async *talk() {
    yield 1;
    this.fail();
  }
  onMessage() {
    this.fail();
  }
  onConnect(_, { request }) {
    if (request.url.includes("?fail")) this.fail();
  }
}

beforeEach(() => {
  reports = [];
  loggedErrors();
});

describe("options.report", () => {
  const post = { method: "POST", body: '{"args":[]}' };
  it.each<any>([
    ["fail", "stub", ({ stub }) => failure(stub.fail())],
    ["$batch", "stub", ({ stub }) => failure(stub.$batch((b) => [b.fail()]))],
    ["talk", "stub", async ({ stub }) => failure(Array.fromAsync(await stub.talk()))],
    ["/own", "route", ({ stub }) => stub.fetch("http://room/own")],
    ["/call/fail", "route", ({ stub }) => stub.fetch("http://room/call/fail", post)],
    ["fail", "room", async ({ ready }) => failure((await ready()).call.fail())],
    ["onMessage", "room", async ({ socket }) => (await socket()).ws.send("hello")],
    ["onConnect", "room", ({ socket }) => socket("?fail")],
    ["fail", "job", ({ stub }) => stub.plan()],
  ])("gets the original error once, from %s through a %s", async (member, via, provoke) => {
    await provoke(spawnRoom(Watched));
    await until(() => expect(reports).not.toEqual([]));
    await io(20);
    expect(reports).toEqual([[boom, member, via]]);
    expect(reports[0][0]).toBe(boom);
  });

  it("does not hear again of an outcome that a receipt repeats", async () => {
    const { stub } = spawn(Watched);
    await failure(stub.$once("key").fail());
    await failure(stub.$once("key").fail());
    expect(reports).toEqual([[boom, "fail", "stub"]]);
  });

  it("hears of a failed start once, though it fails a call too", async () => {
    class Stuck extends Watched {
      onStart() {
        throw boom;
      }
    }
    await failure(spawn(Stuck).stub.value);
    expect(reports).toEqual([[boom, "onStart", "start"]]);
  });

  it("hears of a commit that has no call to fail", async () => {
    await spawn(Watched).stub.spoilLater();
    await until(() => expect(reports).toMatchObject([[{ code: "UNSTORABLE" }, "", "commit"]]));
  });

  it("hears of a HyperError only from status 500", async () => {
    const { stub, ready } = spawnRoom(Watched);
    await failure(stub.refuse(499));
    await failure((await ready()).call.refuse(404));
    await failure(stub.nothing());
    await failure(stub.refuse(503));
    expect(reports).toMatchObject([[{ status: 503 }, "refuse", "stub"]]);
  });

  it.each([() => JSON.parse("{"), () => Promise.reject(new Error("Down"))])(
    "harms nothing when it fails",
    async (broken) => {
      class Careless extends HyperDurable<any> {
        static options = { report: broken };
        count = 0;
        fail() {
          this.count++;
          throw boom;
        }
      }
      const { stub, evict } = spawn(Careless);
      expect((await failure(stub.fail())).message).toBe("Boom");
      await evict();
      expect(await stub.count).toBe(1);
    },
  );
});

it("names a span for the class and member of a typed call", async () => {
  const { stub } = spawn(Watched);
  const spy = vi.spyOn(tracing, "enterSpan");
  onTestFinished(() => spy.mockRestore());
  await stub.value;
  await failure(stub.fail());
  expect(spy.mock.calls.map(([name]) => name)).toEqual(["Watched.value", "Watched.fail"]);
});

it.each([true, false])("makes a span only if the runtime says traced: %s", async (isTraced) => {
  const { stub } = spawn(Watched);
  const spy = vi.spyOn(tracing, "enterSpan");
  Object.assign(tracing, { getActiveSpan: () => ({ isTraced }) });
  onTestFinished(() => {
    spy.mockRestore();
    Reflect.deleteProperty(tracing, "getActiveSpan");
  });
  await stub.value;
  expect(spy).toHaveBeenCalledTimes(Number(isTraced));
});
