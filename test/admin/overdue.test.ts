import { env } from "cloudflare:workers";
import { enableAdmin, importObject } from "hyper-durable/admin";
import { describe, expect, it } from "vitest";
import { agenda, HOUR, START, setClock, spawnWithClock, stopClock } from "../schedule/support.js";
import { BACKENDS, failure } from "../support/objects.js";
import { Bare, linesOf, Money, sealed, textOf } from "./support.js";

stopClock();

class Diary extends agenda({ retries: 0, keepFailed: true }) {
  constructor(ctx, env) {
    super(ctx, env);
    enableAdmin(this as any);
  }
  async wakeAt(ms) {
    await this.storage.setAlarm(START + ms);
  }
  alarm() {
    this.notes.push("alarm");
  }
}

/** Rings as the platform does. The test runner's way would call the class's own `alarm()`, due or not. */
function spawnDiary(backend?) {
  const object = spawnWithClock(Diary, backend);
  async function ringAt(ms) {
    setClock(ms);
    const time = await object.alarm();
    if (time === null || time > ms + 1) return;
    const info = { scheduledTime: START + time, isRetry: false, retryCount: 0 };
    await object.inside((diary) => diary.alarm(info));
  }
  return { ...object, ringAt };
}

async function imported(file, options?) {
  const copy = spawnDiary();
  setClock(10 * HOUR);
  await importObject(copy.stub, file, options);
  await copy.ringAt(10 * HOUR);
  await copy.evict();
  return copy;
}

// In memory, the runtime has no SQLite class to import into.
describe.skipIf(env.IN_MEMORY).each(BACKENDS)("overdue jobs from %s", (backend) => {
  async function diary() {
    const { stub, ringAt } = spawnDiary(backend);
    await stub.plan("broken", { in: 0 }, "fail");
    await ringAt(0);
    await stub.plan("once", { in: HOUR }, "note", new Money(1));
    await stub.plan("every", { every: 3 * HOUR }, "note", "every");
    await stub.plan("cron", { cron: "0 4 * * *" }, "note", "cron");
    await stub.plan("later", { in: 50 * HOUR }, "note", "later");
    await stub.wakeAt(2 * HOUR);
    return await textOf(stub);
  }
  const ALL = [0, new Money(1), "every", "cron", "alarm"];

  it("run by default", async () => {
    const { stub } = await imported(await diary());
    expect(new Set(await stub.notes)).toEqual(new Set(ALL));
  });

  it("are dropped, but for their repeats, later jobs and those that gave up", async () => {
    const copy = await imported(await diary(), { overdueJobs: "drop" });
    expect(await copy.stub.notes).toEqual([0]);
    expect(await copy.times()).toEqual([
      ["every", 12 * HOUR],
      ["cron", 28 * HOUR],
      ["later", 50 * HOUR],
    ]);
    expect(await copy.stub.cancel("once")).toBe(false);
    expect(await copy.stub.list({ failed: true })).toMatchObject([{ name: "broken" }]);
    expect(await copy.alarm()).toBe(12 * HOUR);
    await copy.ringAt(12 * HOUR);
    expect(await copy.stub.notes).toEqual([0, "every"]);
  });

  it.each([
    [20, [["upkeep", 20 * HOUR]]],
    [5, []],
  ])("give way, if dropped, to what onStart set for hour %d", async (hour, times) => {
    const source = spawnDiary(backend);
    await source.stub.plan("upkeep", { every: HOUR }, "note", "old");
    setClock(HOUR);
    await source.deploy(
      class extends Diary {
        onStart() {
          this.jobs.set("upkeep", { at: new Date(START + hour * HOUR) }, "note", "new");
        }
      },
    );
    const copy = await imported(await textOf(source.stub), { overdueJobs: "drop" });
    expect([await copy.stub.notes, await copy.times()]).toEqual([[], times]);
  });

  it.each([
    [5, 34],
    [48, 58],
  ])("stay postponed, unless onStart moves them on by %d hours to later", async (hours, next) => {
    class Expiring extends Diary {
      onStart() {
        this.jobs.set("expire", { in: hours * HOUR }, "reset");
      }
    }
    setClock(-50 * HOUR);
    const source = spawnWithClock(Expiring, backend);
    const file = await textOf(source.stub);
    setClock(10 * HOUR);
    const copy = spawnWithClock(Expiring);
    await importObject(copy.stub, file, { overdueJobs: "postpone" });
    expect(await copy.times()).toEqual([["expire", next * HOUR]]);
  });

  it("are postponed by a day, in their order", async () => {
    const copy = await imported(await diary(), { overdueJobs: "postpone" });
    expect([await copy.stub.notes, await copy.alarm()]).toEqual([[0], 34 * HOUR]);
    await copy.ringAt(34 * HOUR);
    const notes = await copy.stub.notes;
    expect(notes.filter((note) => note !== "alarm")).toEqual(ALL.slice(0, -1));
    expect(notes).toContain("alarm");
    expect((await copy.times())[0]).toEqual(["every", 36 * HOUR]);
  });

  it.each([
    [{ overdueJobs: "drop" }, 0],
    [{ overdueJobs: "postpone", postponeMs: HOUR }, 300],
  ])("are all held by %j, on every shelf and however many", async (options, left) => {
    const { stub } = spawnWithClock(Diary, backend);
    for (let n = 0; n < 300; n++)
      await stub.plan(`job ${n}`, { in: n + 1 }, "note", "x".repeat(200));
    let text = await textOf(stub);
    for (const [shelf, ms] of Object.entries({ ready: 1, running: 2, stalled: 3 })) {
      text = text.replaceAll(`time:000${START + ms}`, `${shelf}:000${START + ms}`);
    }
    const lines = linesOf(text).slice(0, -1);
    const entries = lines.filter(({ type }) => type === "entry");
    entries.sort((a, b) => (a.key < b.key ? -1 : 1));
    const file = await sealed([...lines.filter(({ type }) => type !== "entry"), ...entries]);
    expect(file).toContain("stalled:");
    const copy = await imported(file, options);
    expect(await copy.stub.notes).toEqual([]);
    expect((await copy.times()).map(([, time]) => time)).toEqual(Array(left).fill(11 * HOUR));
    expect(await copy.alarm()).toBe(left ? 11 * HOUR : null);
  });
});

describe.skipIf(env.IN_MEMORY)("an import", () => {
  it("does not ring alarm() for a file whose only job has given up", async () => {
    const { stub, ringAt } = spawnDiary();
    await stub.plan("broken", { in: 0 }, "fail");
    await ringAt(0);
    expect(await (await imported(await textOf(stub))).stub.notes).toEqual([0]);
  });

  it.each([
    ["drop", 1, null],
    ["postpone", 1, 34 * HOUR],
    ["drop", 11, 11 * HOUR],
  ])("with %s treats a plain alarm at hour %d as a job", async (overdueJobs, hour, time) => {
    class Sleeper extends Bare {
      alarm() {}
    }
    const original = spawnWithClock(Sleeper);
    await original.onDisk((storage) => storage.setAlarm(START + hour * HOUR));
    const [file, copy] = [await textOf(original.stub), spawnWithClock(Sleeper)];
    setClock(10 * HOUR);
    await importObject(copy.stub, file, { overdueJobs } as any);
    expect(await copy.alarm()).toBe(time);
  });

  it.each([
    [{ overdueJobs: "skip" }, "overdueJobs must be"],
    [{ postponeMs: 5 }, "postponeMs needs"],
    [{ overdueJobs: "postpone", postponeMs: "1h" }, "postponeMs"],
    [{ overdueJobs: "postpone", postponeMs: 0 }, "postponeMs"],
  ])("refuses %j", async (options: any, text) => {
    const error = await failure(importObject(spawnWithClock(Diary).stub, "", options));
    expect([error.code, error.message]).toEqual(["BAD_CONFIG", expect.stringContaining(text)]);
  });
});
