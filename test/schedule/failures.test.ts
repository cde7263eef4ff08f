import { describe, expect, it, vi } from "vitest";
import { BACKENDS, failure, io } from "../support/objects.js";
import { agenda, HOUR, SECOND, setClock, spawnWithClock, stopClock } from "./support.js";

stopClock();

describe.each(BACKENDS)("a job that fails on %s", (backend) => {
  it("is retried five times with backoff, then reported, and holds up no other", async () => {
    const { stub, alarm, ringAt } = spawnWithClock(agenda(), backend);
    await stub.plan("bad", { in: 0 }, "fail");
    await stub.plan("good", { in: 0 }, "note", "good");
    await ringAt(0);
    expect(await stub.list()).toMatchObject([{ name: "bad", failures: 1 }]);
    for (let time = await alarm(); time !== null; time = await alarm()) {
      expect(await stub.reports).toEqual([]);
      await ringAt(time);
    }
    expect(await stub.notes).toEqual([0, "good", 2000, 6000, 14_000, 30_000, 62_000]);
    expect(await stub.reports).toEqual([["bad", 6, "No luck"]]);
    expect(await stub.list()).toEqual([]);
  });

  it("goes on to its next repeat, counted from when it was due", async () => {
    const { stub, ringAt } = spawnWithClock(agenda({ retries: 1, backoffMs: 7 }), backend);
    await stub.plan("bad", { every: 100 }, "fail");
    await ringAt(100);
    // As onStart would. It must not start the count again.
    await stub.plan("bad", { every: 100 }, "fail");
    await ringAt(107);
    expect(await stub.reports).toEqual([["bad", 2, "No luck"]]);
    const [{ next, failures }] = await stub.list();
    expect([next.getTime() - Date.now(), failures]).toEqual([93, 0]);
  });

  it.each(["now", "early"])("is not done if a commit lost its changes (%s)", async (method) => {
    const { stub, ringAt, evict } = spawnWithClock(
      class extends agenda({ retries: 1, backoffMs: 1 }) {
        now() {
          this.notes.push(new URL("https://example.com"));
        }
        async early() {
          this.now();
          await io();
        }
      },
      backend,
    );
    vi.spyOn(console, "error").mockImplementation(() => {});
    await stub.plan("bad", { in: 0 }, method);
    await ringAt(0);
    await evict();
    expect(await stub.list()).toMatchObject([{ failures: 1 }]);
    await ringAt(1);
    expect(await stub.reports).toEqual([["bad", 2, expect.stringContaining("instance of URL")]]);
    expect(await stub.notes).toEqual([]);
  });
});

it("waits an hour at most before a retry", async () => {
  const { stub, ringAt, alarm } = spawnWithClock(agenda({ backoffMs: HOUR - 1 }));
  await stub.plan("bad", { in: 0 }, "fail");
  await ringAt(0);
  await ringAt(HOUR);
  expect(await alarm()).toBe(2 * HOUR);
});

it("reports at once, and does not bring back, a job that cancelled itself and threw", async () => {
  const { stub, ringAt, alarm } = spawnWithClock(
    class extends agenda() {
      quit() {
        this.jobs.cancel("quit");
        this.fail();
      }
    },
  );
  await stub.plan("quit", { every: 10 }, "quit");
  await ringAt(10);
  expect([await alarm(), await stub.reports]).toEqual([null, [["quit", 1, "No luck"]]]);
});

it.each([
  ["there is no hook", undefined],
  ["the hook fails too", () => Promise.reject(new Error("Nor here"))],
])("logs a job's last failure if %s", async (_, onFailure) => {
  const logged = vi.spyOn(console, "error").mockImplementation(() => {});
  const { stub, ringAt, alarm } = spawnWithClock(agenda({ retries: 0, onFailure }));
  await stub.plan("bad", { in: 0 }, "fail");
  await stub.plan("good", { in: 0 }, "note", "good");
  await ringAt(0);
  expect(logged).toHaveBeenCalledWith('The job "bad" failed on try 1:', new Error("No luck"));
  expect([await alarm(), await stub.notes]).toEqual([null, [0, "good"]]);
});

it("keeps a job that the hook sets again", async () => {
  let object: any;
  const onFailure = async ({ name }) => {
    await io();
    object.jobs.set(name, { in: SECOND }, "note");
  };
  const { stub, ringAt, times } = spawnWithClock(
    class extends agenda({ retries: 0, onFailure }) {
      onStart() {
        object = this;
      }
    },
  );
  await stub.plan("bad", { in: 0 }, "fail");
  await ringAt(0);
  expect(await times()).toEqual([["bad", SECOND]]);
});

it("does not run a job again because another call failed while it waited", async () => {
  let stage = "set";
  const { stub, ringAt } = spawnWithClock(
    class extends agenda() {
      total = 0;
      async add() {
        this.total += 10;
        stage = "waiting";
        while (stage === "waiting") await io();
      }
      spoil() {
        this.notes.push(new URL("https://example.com"));
      }
    },
  );
  await stub.plan("add", { in: 0 }, "add");
  const ringing = ringAt(0);
  await vi.waitFor(() => expect(stage).toBe("waiting"));
  await failure(stub.spoil());
  stage = "over";
  await ringing;
  expect([await stub.total, await stub.list()]).toEqual([10, []]);
});

it("takes back all of an atomic job that throws", async () => {
  const { stub, ringAt } = spawnWithClock(agenda({ atomic: ["fail"] }));
  await stub.plan("bad", { in: 0 }, "fail");
  await ringAt(0);
  expect([await stub.notes, await stub.list()]).toMatchObject([[], [{ failures: 1 }]]);
});

it.each([
  [{ atomic: ["absent"] }, "SQLITE", /"absent", which is not a method/],
  [{ atomic: ["reset"] }, "SQLITE", /cannot run in a transaction/],
  [{ atomic: "note" }, "SQLITE", /must be an array/],
  [{ atomic: ["note"] }, "KEY_VALUE", /needs SQLite/],
])("refuses %j on %s", async (options, backend, message) => {
  expect((await failure(spawnWithClock(agenda(options), backend).stub.notes)).message).toMatch(
    message,
  );
});

it("backs off while onStart throws, and runs the job once it does not", async () => {
  vi.spyOn(console, "error").mockImplementation(() => {});
  let isDown = false;
  const { stub, ringAt, alarm, evict } = spawnWithClock(
    class extends agenda() {
      onStart() {
        if (isDown) throw new Error("Down");
      }
    },
  );
  await stub.plan("note", { in: 0 }, "note", 1);
  await evict();
  isDown = true;
  const times = [0];
  for (let rings = 0; rings < 4; rings++) {
    await ringAt(times.at(-1));
    times.push(await alarm());
  }
  expect(times).toEqual([0, 2000, 4000, 8000, 16_000]);
  isDown = false;
  await ringAt(16_000);
  expect(await stub.notes).toEqual([1]);
});

it("ends an alarm after 5 seconds of jobs, and leaves the rest to the next", async () => {
  const { stub, ringAt } = spawnWithClock(
    class extends agenda() {
      slow() {
        setClock(3000 * this.notes.push(0));
      }
    },
  );
  for (const name of "abc") await stub.plan(name, { in: 0 }, "slow");
  await ringAt(0);
  expect(await stub.list()).toHaveLength(1);
});
