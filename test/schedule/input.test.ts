import { HyperDurable } from "hyper-durable";
import { JOB_LIMITS, Scheduler } from "hyper-durable/schedule";
import { describe, expect, it } from "vitest";
import { BACKENDS, failure, spawn } from "../support/objects.js";
import { agenda, START, setClock, spawnWithClock, stopClock } from "./support.js";

stopClock();
const Agenda = agenda();

describe("cron", () => {
  const tz = "America/New_York";
  // There, clocks go from 02:00 to 03:00 on 14 March 2100, and from 02:00 to 01:00 on 7 November.
  it.each([
    ["keeps local time", "0 9 * * *", tz, "03-13", ["03-13T14:00", "03-14T13:00"]],
    ["runs a skipped time", "30 2 * * *", tz, "03-14", ["03-14T07:00", "03-15T06:30"]],
    ["runs a doubled time once", "30 1 * * *", tz, "11-07", ["11-07T05:30", "11-08T06:30"]],
    ["does so in a list", "30 1,9 * * *", tz, "11-07", ["11-07T05:30", "11-07T14:30"]],
    ["is in UTC unless told", "0 9 * * *", undefined, "03-13", ["03-13T09:00", "03-14T09:00"]],
    ["takes loose spacing", " 0\t9  * * mon\r\n", "utc", "03-13", ["03-15T09:00", "03-22T09:00"]],
    ["takes a nickname", "@monthly", undefined, "03-13", ["04-01T00:00", "05-01T00:00"]],
  ])("%s", async (_, cron, tz, day, expected) => {
    const { stub, alarm, ringAt } = spawnWithClock(Agenda);
    setClock(Date.parse(`2100-${day}T00:00Z`) - START);
    await stub.plan("job", { cron, tz }, "note", "ran");
    for (const time of expected) {
      const next = (await alarm())!;
      expect(new Date(START + next)).toEqual(new Date(`2100-${time}Z`));
      await ringAt(next);
    }
    expect(await stub.notes).toEqual(["ran", "ran"]);
  });

  it("ends a job after the last time that its expression has", async () => {
    const { stub, alarm, ringAt } = spawnWithClock(Agenda);
    await stub.plan("job", { cron: "1 0 0 1 1 * 2100" }, "note", "ran");
    await ringAt(1000);
    expect([await alarm(), await stub.notes]).toEqual([null, ["ran"]]);
  });
});

describe("set", () => {
  it("refuses bad input, and leaves the job of that name as it was", async () => {
    const { stub, times } = spawnWithClock(Agenda);
    await stub.plan("job", { in: 10 }, "note");
    const refused = async (code, text, ...args) => {
      const { message, ...error } = await failure(stub.plan(...args));
      expect([error.code, message]).toEqual([code, expect.stringContaining(text)]);
    };
    for (const [when, text] of [
      [{ cron: "9:00" }, '"9:00" is not a cron expression: write 9:00 each day as "0 9 * * *"'],
      [{ cron: "0 9 * * *", tz: "BST" }, "would be taken for Asia/Dhaka"],
      [{ cron: "0 9 * * *", tz: "ast" }, "has several meanings"],
      [undefined, 'Cannot set the job "job": give { in: ms }'],
      [1000, "give { in: ms }"],
      [new Date(), "give { in: ms }"],
      [{ in: 1, every: 1 }, "not { every, in }"],
      [{ every: 1, tz: "UTC" }, "not { every, tz }"],
      [{ cron: "@daily", timezone: "UTC" }, "not { cron, timezone }"],
      [{ in: -1 }, "`in` must be a number"],
      [{ in: "5" }, "`in` must be a number"],
      [{ in: Number.NaN }, "`in` must be a number"],
      [{ in: Infinity }, "`in` must be a number"],
      [{ in: 1e15 }, "before the year 2150"],
      [{ every: 0 }, "`every` must be a number"],
      [{ every: 1e15 }, "before the year 2150"],
      [{ at: START }, "`at` must be a valid Date"],
      [{ at: new Date("soon") }, "`at` must be a valid Date"],
      [{ cron: "" }, "`cron` must be an expression"],
      [{ cron: `${"1,".repeat(1e5)}1 * * * *` }, "within 500 characters"],
      [{ cron: "every day" }, '"every day" is not a cron expression'],
      [{ cron: "61 * * * *" }, "Invalid value for minute: 61"],
      [{ cron: "2101-01-01T00:00:00" }, "goes in { at }"],
      [{ cron: "0 3:00 * * *" }, "is not a cron expression"],
      [{ cron: "0 0 30 2 *" }, "would not run"],
      [{ cron: "@daily", tz: "" }, "`tz` must be a time zone"],
      [{ cron: "@daily", tz: "New York" }, '"New York" is not a time zone'],
    ]) {
      await refused("BAD_REQUEST", text, "job", when, "note");
    }
    for (const method of ["missing", "notes", "jobs", "alarm", "constructor", "transaction"]) {
      await refused("BAD_REQUEST", `Agenda has no method ${method}`, "job", { in: 1 }, method);
    }
    await refused("BAD_REQUEST", "as a string", "job", { in: 1 });
    for (const name of ["", 7, "\ud800"]) {
      await refused("BAD_REQUEST", "A job's name", name, { in: 1 }, "note");
    }
    await refused("TOO_LARGE", "500 characters", "n".repeat(501), { in: 1 }, "note");
    await refused("TOO_LARGE", "pass its key", "job", { in: 1 }, "note", "x".repeat(1e6));
    await refused("UNSTORABLE", '("job").args[0].a', "job", { in: 1 }, "note", { a() {} });
    expect(await times()).toEqual([["job", 10]]);
  });

  it.each(BACKENDS)("takes a job at every limit on %s", async (backend) => {
    const { stub, evict, ringAt } = spawnWithClock(Agenda, backend);
    const text = "x".repeat(JOB_LIMITS.jobBytes - 1000);
    const at = new Date(Date.UTC(JOB_LIMITS.endYear, 0) - 1);
    await stub.plan("n".repeat(JOB_LIMITS.nameLength), { at }, "note", text);
    await evict();
    await ringAt(at.getTime() - START);
    expect((await stub.notes)[0] === text).toBe(true);
  });

  it("rounds a fraction up, and does not let it drift", async () => {
    const { stub, ringAt, times } = spawnWithClock(Agenda);
    await stub.plan("job", { every: 2.5 }, "note");
    expect(await times()).toEqual([["job", 3]]);
    await ringAt(3);
    expect(await times()).toEqual([["job", 5]]);
  });
});

describe("new Scheduler", () => {
  class Twice extends Agenda {
    more = new Scheduler(this);
  }
  class Late extends HyperDurable {
    onStart() {
      new Scheduler(this);
    }
  }
  it.each([
    ["two Schedulers", Twice],
    ["in a class field", Late],
    ["retries must be", agenda({ retries: -1 })],
    ["backoffMs must be", agenda({ backoffMs: 0 })],
    ["batchSize must be", agenda({ batchSize: 0 })],
    ["onFailure must be", agenda({ onFailure: "report" })],
  ])("says: %s", async (text, Class) => {
    const { code, message } = await failure(spawn(Class).stub.toObject());
    expect([code, message]).toEqual(["BAD_CONFIG", expect.stringContaining(text)]);
  });

  it("needs a HyperDurable", () => {
    expect(() => new Scheduler({})).toThrow("extends HyperDurable");
  });

  it("points a constructor that sets a job to onStart", async () => {
    class Eager extends Agenda {
      constructor(ctx, env) {
        super(ctx, env);
        try {
          this.plan("job", { in: 1 }, "note");
        } catch (error) {
          this.problem = error.message;
        }
      }
    }
    expect(await spawn(Eager).stub.problem).toContain("Use them in onStart()");
  });
});
