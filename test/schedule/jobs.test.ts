import fc from "fast-check";
import { describe, expect, it, vi } from "vitest";
import { BACKENDS, failure, io, spawn } from "../support/objects.js";
import { agenda, HOUR, START, setClock, spawnWithClock, stopClock } from "./support.js";

stopClock();
const Agenda = agenda();

describe.each(BACKENDS)("jobs on %s", (backend) => {
  it("runs each job once, at its time, across evictions", async () => {
    const { stub, alarm, ringAt } = spawnWithClock(Agenda, backend);
    const rich = new Map([[1n, new Date(5)]]);
    await stub.plan("late", { at: new Date(START + 900) }, "note", rich);
    await stub.plan("early", { in: 100 }, "note", "early");
    expect(await alarm()).toBe(100);
    expect((await stub.list())[1]).toEqual({
      name: "late",
      when: { at: new Date(START + 900) },
      method: "note",
      args: [rich],
      next: new Date(START + 900),
      failures: 0,
    });
    expect(await stub.list({ limit: 1 })).toMatchObject([{ name: "early" }]);

    await ringAt(99);
    expect([await alarm(), await stub.notes]).toEqual([100, []]);
    await ringAt(100);
    expect([await alarm(), await stub.notes]).toEqual([900, ["early"]]);
    await ringAt(901);
    expect([await alarm(), await stub.notes]).toEqual([null, ["early", rich]]);
    expect(await stub.list()).toEqual([]);
  });

  it("runs on the platform's own clock", async () => {
    vi.restoreAllMocks();
    const { stub } = spawn(Agenda, backend);
    await stub.plan("past", { at: new Date(-1) }, "note", "past");
    await stub.plan("soon", { in: 20 }, "note", "soon");
    await expect.poll(async () => await stub.notes, { timeout: 30_000 }).toEqual(["past", "soon"]);
  });

  it("runs the jobs of one moment in the order of setting, over as many alarms as it takes", async () => {
    const { stub, ringAt } = spawnWithClock(Agenda, backend);
    const order = Array.from({ length: 150 }, (_, at) => 150 - at);
    await stub.$batch((b) => order.map((n) => b.plan(`job ${n}`, { in: 5 }, "note", n)));
    expect([await ringAt(5), await ringAt(6), await ringAt(7)]).toEqual([true, true, false]);
    expect(await stub.notes).toEqual(order);
  });

  it("pushes an expiry back, and leaves no alarm after the last cancel", async () => {
    const { stub, alarm, times } = spawnWithClock(Agenda, backend);
    await stub.plan("expire", { in: 100 }, "destroy");
    setClock(60);
    await stub.plan("expire", { in: 100 }, "destroy");
    expect([await alarm(), await times()]).toEqual([160, [["expire", 160]]]);
    expect([await stub.cancel("expire"), await stub.cancel("expire")]).toEqual([true, false]);
    expect(await alarm()).toBeNull();
  });

  it("neither duplicates nor postpones a repeat that onStart sets", async () => {
    const { stub, evict, ringAt, times } = spawnWithClock(
      class extends Agenda {
        onStart() {
          this.jobs.set("tick", { every: HOUR }, "note", "tick");
          this.jobs.set("nightly", { cron: "0 3 * * *" }, "note", "nightly");
        }
      },
      backend,
    );
    const first = await times();
    expect(first).toEqual([
      ["tick", HOUR],
      ["nightly", 3 * HOUR],
    ]);
    await evict();
    setClock(HOUR / 2);
    expect(await times()).toEqual(first);
    await evict();
    // Fifty ticks and two nights were missed.
    await ringAt(50.5 * HOUR);
    expect(await stub.notes).toEqual(["tick", "nightly"]);
    expect(Object.fromEntries(await times())).toEqual({ tick: 51 * HOUR, nightly: 51 * HOUR });
  });

  it("keeps a repeat's time for new arguments, and starts again for a new period", async () => {
    const { stub, ringAt, times } = spawnWithClock(Agenda, backend);
    await stub.plan("tick", { every: 100 }, "note", "old");
    setClock(50);
    await stub.plan("tick", { every: 100 }, "note", "new");
    await ringAt(100);
    expect(await stub.notes).toEqual(["new"]);
    await stub.plan("tick", { every: 70 }, "note", "new");
    expect(await times()).toEqual([["tick", 170]]);
  });

  it("shares no value with the code that sets, lists or runs a job", async () => {
    const { stub, evict, ringAt } = spawnWithClock(
      class extends Agenda {
        start() {
          const items = ["a"];
          this.jobs.set("eat", { every: 10 }, "eat", items);
          items.push("b");
          this.jobs.list()[0].args[0].push("c");
          this.jobs.get("eat").when.every = 1;
        }
        eat(items) {
          this.notes.push(items.splice(0));
        }
      },
      backend,
    );
    await stub.start();
    await ringAt(10);
    await ringAt(19);
    await evict();
    await ringAt(20);
    expect(await stub.notes).toEqual([["a"], ["a"]]);
  });

  it("lets a job cancel itself, set itself and cancel another that is due", async () => {
    const { stub, ringAt, times } = spawnWithClock(
      class extends Agenda {
        async chain(left) {
          await io();
          this.notes.push(left);
          if (left > 0) this.jobs.set("chain", { in: 0 }, "chain", left - 1);
        }
        count(n) {
          this.jobs.set("count", { every: 10 }, "count", n + 1);
        }
      },
      backend,
    );
    await stub.plan("quit", { every: 10 }, "cancel", "quit");
    await stub.plan("veto", { in: 10 }, "cancel", "vetoed");
    await stub.plan("vetoed", { in: 10 }, "note", "vetoed");
    await stub.plan("chain", { in: 10 }, "chain", 2);
    await stub.plan("count", { every: 10 }, "count", 0);
    await ringAt(10);
    expect(await stub.notes).toEqual([2, 1, 0]);
    expect(await times()).toEqual([["count", 20]]);
    expect(await stub.list()).toMatchObject([{ args: [1] }]);
  });

  it("keeps what another call sets while the job of that name runs", async () => {
    const gate = { reached: false, open: false };
    const { stub, ringAt, alarm } = spawnWithClock(
      class extends Agenda {
        async slow() {
          gate.reached = true;
          while (!gate.open) await io();
        }
      },
      backend,
    );
    await stub.plan("job", { in: 10 }, "slow");
    const rung = ringAt(10);
    while (!gate.reached) await io();
    await stub.plan("job", { in: 500 }, "note", "again");
    gate.open = true;
    await rung;
    expect(await alarm()).toBe(510);
  });

  it.each(["destroy", "reset", "destroyAndThrow"])("stays empty after a job's %s", async (how) => {
    const { stub, ringAt, rows, alarm } = spawnWithClock(
      class extends agenda({ onFailure: undefined }) {
        async destroyAndThrow() {
          await this.destroy();
          throw new Error("Too late");
        }
      },
      backend,
    );
    vi.spyOn(console, "error").mockImplementation(() => {});
    await stub.plan("end", { every: 10 }, how);
    await stub.plan("due", { in: 10 }, "note", "due");
    await stub.plan("later", { in: 99 }, "note", "later");
    await ringAt(10);
    expect([await alarm(), await rows()]).toEqual([null, new Map()]);
  });

  it("takes new jobs after a reset", async () => {
    const { stub, alarm, times } = spawnWithClock(Agenda, backend);
    await stub.plan("old", { in: 10 }, "note");
    await stub.reset();
    await stub.plan("new", { in: 10 }, "note");
    expect([await alarm(), await times()]).toEqual([10, [["new", 10]]]);
  });

  it("has jobs only from creation to destruction", async () => {
    const { stub, ringAt, rows, alarm } = spawnWithClock(
      class extends Agenda {
        onCreate(fails) {
          this.jobs.set("expire", { in: 10 }, "destroy");
          if (fails) throw new Error("Not today");
        }
      },
      backend,
    );
    await failure(stub.$init(true));
    expect([await alarm(), await rows()]).toEqual([null, new Map()]);
    await stub.$init(false);
    expect(await alarm()).toBe(10);
    await ringAt(10);
    expect((await failure(stub.notes)).code).toBe("NOT_CREATED");
    expect([await alarm(), await rows()]).toEqual([null, new Map()]);
  });

  it("keeps the Scheduler out of storage and out of a caller's reach", async () => {
    const { stub, rows } = spawn(Agenda, backend);
    expect((await failure(stub.jobs)).code).toBe("FORBIDDEN");
    expect(await stub.toObject()).toEqual({ notes: [], reports: [] });
    expect([...(await rows()).keys()]).toEqual(["__hyper:meta", "notes", "persisted", "reports"]);
  });

  it("agrees with a model after any sets, cancels, alarms and evictions", async () => {
    const name = fc.constantFrom("a", "b", "name:a", "time:", "🦆");
    const ms = fc.integer({ min: 1, max: 9 }).map((n) => n * 10);
    const step = fc.tuple(fc.constantFrom("in", "every", "cancel", "ring", "evict"), name, ms);
    const property = fc.asyncProperty(fc.array(step, { minLength: 8 }), async (steps) => {
      const { stub, evict, ringAt, times, alarm } = spawnWithClock(Agenda, backend);
      const model = new Map<string, { at: number; every?: number }>();
      const ran: string[] = [];
      let now = 0;
      setClock(0);
      for (const [kind, name, ms] of steps) {
        if (kind === "evict") await evict();
        else if (kind === "cancel") expect(await stub.cancel(name)).toBe(model.delete(name));
        else if (kind === "ring") {
          now += ms;
          await ringAt(now);
          for (const [name, job] of [...model].filter(([, job]) => job.at <= now)) {
            ran.push(name);
            if (!job.every) model.delete(name);
            while (job.every && job.at <= now) job.at += job.every;
          }
        } else {
          await stub.plan(name, { [kind]: ms }, "note", name);
          if (kind === "in") model.set(name, { at: now + ms });
          else if (model.get(name)?.every !== ms) model.set(name, { at: now + ms, every: ms });
        }
      }
      const expected = [...model].map(([name, { at }]) => [name, at] as const);
      expect(await alarm()).toBe(model.size ? Math.min(...expected.map(([, at]) => at)) : null);
      expect(new Map(await times())).toEqual(new Map(expected));
      expect((await stub.notes).sort()).toEqual(ran.sort());
    });
    await fc.assert(property, { seed: 5, numRuns: 15 });
  });
});

describe("the alarm", () => {
  it.each(BACKENDS)("is set right at wake on %s", async (backend) => {
    const { stub, onDisk, alarm } = spawnWithClock(Agenda, backend);
    await stub.plan("job", { in: 10 }, "note");
    for (const wrong of [null, START + 999, START - HOUR]) {
      await onDisk((storage) => (wrong ? storage.setAlarm(wrong) : storage.deleteAlarm()));
      await stub.notes;
      expect(await alarm()).toBe(10);
    }
  });

  it("is left alone at wake when it is due, since it may be what woke the object", async () => {
    const { stub, evict, alarm } = spawnWithClock(Agenda);
    await stub.plan("job", { in: 10 }, "note");
    await evict();
    setClock(50);
    await stub.notes;
    expect(await alarm()).toBe(10);
  });

  it("cannot be set or deleted by hand", async () => {
    const { stub, alarm } = spawnWithClock(Agenda);
    await stub.plan("job", { in: 10 }, "note");
    expect((await failure(stub.$storage.setAlarm(START))).message).toContain("Use a job");
    await stub.$storage.deleteAlarm();
    expect(await alarm()).toBe(10);
  });

  it("is refused, and kept, in a class whose alarm is a later field", async () => {
    const { stub, onDisk, alarm } = spawnWithClock(
      class extends Agenda {
        alarm = () => {};
      },
    );
    await onDisk((storage) => storage.setAlarm(START + 7));
    const error = await failure(stub.toObject());
    expect([error.code, error.message]).toEqual(["BAD_CONFIG", expect.stringMatching(/a method/)]);
    expect(await alarm()).toBe(7);
  });

  it("may be wrapped by a tracing tool", async () => {
    const { stub, ringAt } = spawnWithClock(
      class extends Agenda {
        constructor(ctx, env) {
          super(ctx, env);
          this.alarm = new Proxy(this.alarm, {});
        }
      },
    );
    await stub.plan("job", { in: 10 }, "note", "traced");
    await ringAt(10);
    expect(await stub.notes).toEqual(["traced"]);
  });
});

describe("transactions", () => {
  class Shop extends Agenda {
    change() {
      this.jobs.cancel("old");
      this.jobs.set("new", { in: 5 }, "note");
    }
    attempt(fails) {
      return this.transaction(async () => {
        this.change();
        // The inner one writes the jobs and the alarm before the outer one ends.
        await this.transaction(() => {});
        if (fails) throw new Error("Sold out");
      });
    }
    unstorable() {
      this.change();
      this.notes.push(new URL("https://example.com"));
    }
    onStorage() {
      return this.storage.transaction(async (txn) => {
        this.change();
        await this.persist();
        txn.rollback();
      });
    }
  }

  it("takes jobs and the alarm back, or keeps both", async () => {
    const { stub, alarm, times } = spawnWithClock(Shop);
    await stub.plan("old", { in: 10 }, "note");
    await failure(stub.attempt(true));
    expect(await times()).toEqual([["old", 10]]);
    expect([await alarm(), await times()]).toEqual([10, [["old", 10]]]);
    await failure(stub.attempt(true));
    await stub.attempt(false);
    expect([await alarm(), await times()]).toEqual([5, [["new", 5]]]);
  });

  it("keeps a transaction that a job did not await away from other jobs and the alarm", async () => {
    const { stub, alarm, ringAt } = spawnWithClock(
      class extends Agenda {
        async careless() {
          const opened = Promise.withResolvers<void>();
          this.transaction(async () => {
            opened.resolve();
            await io();
            throw new Error("Sold out");
          }).catch(() => {});
          this.careless = () => {};
          await opened.promise;
        }
      },
    );
    await stub.plan("careless", { in: 1 }, "careless");
    await stub.plan("next", { in: 1 }, "note", "next");
    await stub.plan("later", { in: 9 }, "note", "later");
    await ringAt(1);
    expect([await alarm(), await stub.notes]).toEqual([9, ["next"]]);
  });

  it("takes back an object's first job", async () => {
    const { stub, alarm, times } = spawnWithClock(Shop);
    await failure(stub.attempt(true));
    expect([await times(), await alarm()]).toEqual([[], null]);
  });

  it.each(BACKENDS)("takes jobs back with a commit that fails on %s", async (backend) => {
    const { stub, alarm, times } = spawnWithClock(Shop, backend);
    await stub.plan("old", { in: 10 }, "note");
    expect((await failure(stub.unstorable())).code).toBe("UNSTORABLE");
    expect([await times(), await alarm()]).toEqual([[["old", 10]], 10]);
  });

  it.each(BACKENDS)("keeps them, like fields, past storage.transaction on %s", async (backend) => {
    const { stub, alarm, times } = spawnWithClock(Shop, backend);
    await stub.plan("old", { in: 10 }, "note");
    await stub.onStorage();
    expect([await alarm(), await times()]).toEqual([5, [["new", 5]]]);
  });
});
