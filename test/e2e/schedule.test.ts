import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { startWorkerd, type Workerd } from "../support/workerd.js";

let server: Workerd;
beforeAll(async () => {
  server = await startWorkerd({
    main: "test/e2e/schedule-worker.ts",
    objects: { SQLITE: "Ledger", ATOMIC: "AtomicLedger", PARENT: "Parent" },
    keyValueObjects: { KEY_VALUE: "KeyValueLedger" },
  });
});
afterAll(() => server.dispose());

async function restart() {
  await server.kill();
  await server.start();
}

function ledger(binding: string, name: string) {
  const call = async (...step): Promise<any> => {
    const body = JSON.stringify([binding, name, ...step]);
    return (await fetch(server.url, { method: "POST", body })).json();
  };
  const eventually = (pick = (status) => status) =>
    expect.poll(async () => pick(await call("status")), { timeout: 60_000, interval: 20 });
  return { call, eventually };
}

describe.each(["SQLITE", "KEY_VALUE"])("jobs on %s, in a process that is killed", (binding) => {
  it("take effect exactly once if they do no I/O", async () => {
    const { call, eventually } = ledger(binding, "once");
    await call("plan", 400, 5);
    for (const progress of [20, 120, 220]) {
      await eventually(({ paid }) => paid.length).toBeGreaterThan(progress);
      await restart();
    }
    await eventually().toMatchObject({ waiting: 0 });
    expect((await call("status")).paid).toEqual(Array.from({ length: 400 }, (_, n) => n));
  });

  it("run again if they were cut off", async () => {
    const { call, eventually } = ledger(binding, "stall");
    await call("planStall");
    await eventually().toMatchObject({ tries: 1, waiting: 1 });
    await restart();
    await eventually().toMatchObject({ tries: 2, waiting: 0, reports: [] });
  });
});

it("reports a job that resets the object, and runs the job behind it", async () => {
  const { call, eventually } = ledger("SQLITE", "crash");
  await call("planCrash");
  await eventually().toMatchObject({
    paid: [0],
    waiting: 0,
    reports: [expect.stringContaining("crash: The object was reset")],
  });
});

it("applies an atomic job exactly once, though it is killed after its own transaction", async () => {
  const { call, eventually } = ledger("ATOMIC", "atomic");
  await call("plan", 200);
  for (const progress of [10, 40, 70, 100]) {
    await eventually(({ paid }) => paid.length).toBeGreaterThan(progress);
    await restart();
  }
  await eventually().toMatchObject({ waiting: 0 });
  const { paid } = await call("status");
  expect(paid.sort((a, b) => a - b)).toEqual(Array.from({ length: 200 }, (_, n) => n));
});

it("says that a Scheduler cannot work in a facet", async () => {
  expect(await ledger("PARENT", "parent").call("planInFacet")).toMatch(
    /Scheduler cannot work there/,
  );
});
