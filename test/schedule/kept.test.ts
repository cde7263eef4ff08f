import { describe, expect, it, vi } from "vitest";
import { BACKENDS } from "../support/objects.js";
import { agenda, HOUR, spawnWithClock, stopClock } from "./support.js";

stopClock();

describe.each(BACKENDS)("on %s", (backend) => {
  async function withoutMethod(when: object = { in: 0 }) {
    const report = vi.fn();
    const After = class extends agenda({ retries: 0 }) {
      static options = { report };
    };
    const Before = class extends After {
      old(value) {
        this.note(value);
      }
    };
    const object = spawnWithClock(Before, backend);
    await object.stub.plan("job", when, "old", "late");
    await object.stub.plan("other", { in: 10 }, "note", "other");
    await object.deploy(After);
    await object.ringAt(10);
    return { ...object, Before, report };
  }

  it("a job with no method is reported once, and waits for a deploy that has it", async () => {
    const { stub, ringAt, alarm, deploy, Before, report } = await withoutMethod();
    expect(await alarm()).toBe(HOUR);
    await ringAt(HOUR);
    expect(await alarm()).toBe(2 * HOUR);
    const lastError = expect.stringContaining("no longer has the method old");
    expect(await stub.reports).toEqual([["job", 0, lastError]]);
    expect(report).toHaveBeenCalledOnce();
    expect(await stub.list()).toMatchObject([{ status: "stalled", failures: 0, lastError }]);
    await deploy(Before);
    await ringAt(2 * HOUR);
    expect([await alarm(), await stub.notes]).toEqual([null, ["other", "late"]]);
  });

  it("a wake brings the alarm forward for a job whose method is back", async () => {
    const { stub, alarm, deploy, Before } = await withoutMethod();
    await deploy(Before);
    await stub.notes;
    expect(await alarm()).toBe(11);
  });

  it("a stalled repeat runs once it is set with another method", async () => {
    const { stub, ringAt, times } = await withoutMethod({ every: 10 });
    await stub.plan("job", { every: 10 }, "note", "new");
    await ringAt(11);
    expect([await stub.notes, await times()]).toEqual([["other", "new"], [["job", 20]]]);
  });

  it("a job is retried for ever", async () => {
    const { stub, ringAt } = spawnWithClock(agenda({ retries: Infinity }), backend);
    await stub.plan("bad", { in: 0 }, "fail");
    for (let hours = 0; hours < 15; hours++) await ringAt(hours * HOUR);
    expect(await stub.list()).toMatchObject([{ failures: 15, lastError: "No luck" }]);
  });

  it("a job that gave up is kept with no alarm, and can run again", async () => {
    const { stub, ringAt, alarm } = spawnWithClock(
      class extends agenda({ retries: 0, keepFailed: true }) {
        once() {
          if (this.notes.length === 0) this.fail();
        }
        retry(name) {
          return this.jobs.retry(name);
        }
      },
      backend,
    );
    await stub.plan("bad", { in: 0 }, "once");
    expect(await stub.retry("bad")).toBe(false);
    await ringAt(0);
    expect([await alarm(), await stub.list()]).toEqual([null, []]);
    expect(await stub.list({ failed: true })).toMatchObject([
      { name: "bad", status: "failed", failures: 1, lastError: "No luck" },
    ]);
    expect(await stub.retry("bad")).toBe(true);
    await ringAt(1);
    expect([await alarm(), await stub.list({ failed: true })]).toEqual([null, []]);
  });

  it("a repeat that gave up goes on, though failed jobs are kept", async () => {
    const { stub, ringAt, times } = spawnWithClock(
      agenda({ retries: 0, keepFailed: true }),
      backend,
    );
    await stub.plan("bad", { every: 10 }, "fail");
    await ringAt(10);
    expect([await times(), await stub.list({ failed: true })]).toEqual([[["bad", 20]], []]);
  });
});
