import { DROP } from "hyper-durable";
import { describe, expect, it } from "vitest";
import { BACKENDS } from "../support/objects.js";
import { agenda, HOUR, START, setClock, spawnWithClock, stopClock } from "./support.js";

stopClock();

describe.each(BACKENDS)("on %s, a set in onStart", (backend) => {
  async function started(set, options = {}) {
    const object = spawnWithClock(
      class extends agenda(options) {
        onStart() {
          this.jobs.set("upkeep", ...set());
        }
      },
      backend,
    );
    await object.stub.notes;
    await object.evict();
    return object;
  }
  const upkeep = () => [{ in: 13_000 }, "note", "ran"];
  const nextHour = () => ({ at: new Date((Math.floor(Date.now() / HOUR) + 1) * HOUR) });

  it("lets the same job run when its alarm wakes the object", async () => {
    const { stub, ringAt, times } = await started(upkeep);
    await ringAt(13_000);
    expect([await stub.notes, await times()]).toEqual([["ran"], []]);
  });

  it("moves a job that is not due", async () => {
    const { times } = await started(upkeep);
    setClock(12_999);
    expect(await times()).toEqual([["upkeep", 25_999]]);
  });

  it("takes effect after a different job that is due", async () => {
    const { stub, ringAt, evict, alarm } = await started(() => [
      nextHour(),
      "note",
      Date.now() - START,
    ]);
    await ringAt(HOUR);
    expect([await stub.notes, await alarm()]).toEqual([[0], 2 * HOUR]);
    await evict();
    await ringAt(2 * HOUR);
    expect(await stub.notes).toEqual([0, HOUR]);
  });

  it("takes none of a failing job's tries", async () => {
    const { stub, ringAt, evict, times } = await started(() => [nextHour(), "fail"], {
      retries: 1,
      keepFailed: true,
    });
    await ringAt(HOUR);
    await evict();
    await ringAt(HOUR + 2000);
    expect(await stub.reports).toEqual([["upkeep", 2, "No luck"]]);
    expect(await times()).toEqual([["upkeep", 2 * HOUR]]);
  });

  it.each([
    [[], [0, 100 * HOUR]],
    [[HOUR], [0]],
    [[0], []],
  ])(
    "is migrated with the job that it waits for, dropping %j",
    async (dropped: number[], notes) => {
      const object = await started(() => [nextHour(), "note", Date.now() - START]);
      setClock(HOUR);
      await object.stub.notes;
      const jobs = (job) => {
        if (dropped.includes(job.args[0])) return DROP;
        return { method: "note", args: [job.args[0] * 100] };
      };
      await object.deploy(
        class extends agenda() {
          static migrations = [{ id: 1, description: "In cents", jobs }];
        },
      );
      await object.ringAt(HOUR);
      await object.ringAt(2 * HOUR);
      expect([await object.stub.notes, await object.times()]).toEqual([notes, []]);
    },
  );

  it("leaves a call free to move or cancel the job", async () => {
    const { stub, times, evict } = await started(() => [nextHour(), "note", "ran"]);
    setClock(HOUR);
    await stub.plan("upkeep", { in: 5 }, "note", "moved");
    expect(await times()).toEqual([["upkeep", HOUR + 5]]);
    await evict();
    setClock(2 * HOUR);
    await stub.cancel("upkeep");
    expect([await stub.notes, await times()]).toEqual([[], []]);
  });
});

it("starts batchSize jobs in one alarm", async () => {
  const { stub, ringAt, alarm } = spawnWithClock(agenda({ batchSize: 2 }));
  for (const name of "abc") await stub.plan(name, { in: 1 }, "note", name);
  await ringAt(1);
  expect([await stub.notes, await alarm()]).toEqual([["a", "b"], 2]);
  await ringAt(2);
  expect(await stub.notes).toEqual(["a", "b", "c"]);
});
