import { runInDurableObject } from "cloudflare:test";
import { describe, expect, it, vi } from "vitest";
import { BACKENDS, failure, io } from "../support/objects.js";
import { agenda, HOUR, START, spawnWithClock, stopClock } from "./support.js";

stopClock();

/** An object whose `slow(id)` waits until `ended` has that id. */
function withSlowJobs(options, backend?) {
  const started: string[] = [];
  const ended = new Set<string>();
  const object = spawnWithClock(
    class extends agenda({ concurrent: ["slow"], concurrency: 2, ...options }) {
      async slow(id) {
        started.push(id);
        for (let turns = 0; turns < 5000 && !ended.has(id); turns++) await io();
        if (id === "bad") this.fail();
        this.note(id);
      }
    },
    backend,
  );
  return {
    ...object,
    started,
    async end(id) {
      const count = (await object.stub.notes).length;
      ended.add(id);
      await vi.waitFor(async () => expect(await object.stub.notes).toHaveLength(count + 1));
    },
    liveAlarm: () =>
      runInDurableObject(object.raw(), async (_, ctx) => (await ctx.storage.getAlarm())! - START),
    crash: () => runInDurableObject(object.raw(), (_, ctx) => ctx.abort()).catch(() => {}),
  };
}

describe.each(BACKENDS)("concurrent jobs on %s", (backend) => {
  it("run a few at a time, and delay no job that is set meanwhile", async () => {
    const { stub, ringAt, started, end, alarm, liveAlarm } = withSlowJobs({}, backend);
    for (const id of "abc") await stub.plan(id, { in: 0 }, "slow", id);
    await ringAt(0);
    expect([started, await liveAlarm()]).toEqual([["a", "b"], 5000]);
    await stub.plan("expiry", { in: 100 }, "note", "expired");
    expect(await liveAlarm()).toBe(100);
    await ringAt(100);
    expect(await stub.notes).toEqual(["expired"]);
    expect(await stub.list()).toHaveLength(3);
    await end("b");
    expect(await liveAlarm()).toBe(101);
    await ringAt(101);
    await end("c");
    await end("a");
    expect([await alarm(), started, await stub.list()]).toEqual([null, ["a", "b", "c"], []]);
  });

  it("never run beside a job of the same name", async () => {
    const { stub, ringAt, started, end } = withSlowJobs({}, backend);
    await stub.plan("job", { in: 0 }, "slow", "a");
    await ringAt(0);
    await stub.plan("job", { in: 0 }, "slow", "b");
    await ringAt(1);
    expect(started).toEqual(["a"]);
    await end("a");
    await ringAt(2);
    await end("b");
    expect(await stub.list()).toEqual([]);
  });

  it("are retried when they throw", async () => {
    const { stub, ringAt, end, alarm } = withSlowJobs({}, backend);
    await stub.plan("bad", { in: 0 }, "slow", "bad");
    await ringAt(0);
    await end("bad");
    expect([await alarm(), await stub.list()]).toMatchObject([2000, [{ failures: 1 }]]);
  });
});

it("runs jobs again after a crash, and blames only the one that crashes again", async () => {
  const { stub, ringAt, started, end, crash } = withSlowJobs({ retries: 0 });
  for (const id of "ab") await stub.plan(id, { in: 0 }, "slow", id);
  await ringAt(0);
  await crash();
  await ringAt(5000);
  expect(started).toEqual(["a", "b", "a"]);
  await crash();
  await ringAt(HOUR);
  await end("b");
  await ringAt(HOUR + 1);
  expect(await stub.reports).toEqual([["a", 1, expect.stringContaining("was reset")]]);
  expect(await stub.list()).toEqual([]);
});

it("keeps the books of concurrent jobs beside transactions that roll back", async () => {
  const { stub, ringAt, evict } = spawnWithClock(
    class extends agenda({ concurrent: ["note", "fail"] }) {
      fail() {
        return this.transaction(async () => super.fail());
      }
    },
  );
  for (const id of "abcd") await stub.plan(id, { in: 0 }, "ac".includes(id) ? "fail" : "note", id);
  await ringAt(0);
  const counts = async () => (await stub.list()).map(({ name, failures }) => name + failures);
  await vi.waitFor(async () => expect(await counts()).toEqual(["a1", "c1"]));
  await evict();
  expect([await stub.notes, await counts()]).toEqual([
    ["b", "d"],
    ["a1", "c1"],
  ]);
});

it.each([
  [{ concurrent: ["absent"] }, /"absent", which is not a method/],
  [{ concurrent: "note" }, /must be an array/],
  [{ concurrent: ["note"], atomic: ["note"] }, /is atomic too/],
  [{ concurrency: 0 }, /concurrency must be a whole number/],
  [{ keepFailed: 1 }, /true or false/],
])("refuses %j", async (options, message) => {
  expect((await failure(spawnWithClock(agenda(options)).stub.notes)).message).toMatch(message);
});

it.each([true, ["note"]].map((atomic) => [atomic]))(
  "refuses a concurrent method that the class makes atomic with %j",
  async (atomic) => {
    class Strict extends agenda({ concurrent: ["note"] }) {
      static options = { atomic };
    }
    expect(await failure(spawnWithClock(Strict).stub.notes)).toMatchObject({
      code: "BAD_CONFIG",
      message: expect.stringMatching(/"note", which is atomic too.*Strict\.options\.atomic/),
    });
  },
);
