import { DROP, HyperMap, seedOldData } from "hyper-durable";
import { enableAdmin, exportObject, importObject } from "hyper-durable/admin";
import { Scheduler } from "hyper-durable/schedule";
import { afterEach, describe, expect, it, vi } from "vitest";
import { Money, textOf } from "../../admin/support.js";
import { Account, Bank, eventually, open, unreliable } from "../../outbox/support.js";
import { BACKENDS, failure } from "../../support/objects.js";
import { Open, spawnOpen } from "../../support/open.js";

const withStep = (Class, ...steps): any =>
  class Next extends Class {
    static migrations = steps.map((step, at) => ({ id: at + 1, description: "Convert", ...step }));
  };

class Hall extends Open {
  seats = new HyperMap<string, any>();
  constructor(ctx, env) {
    super(ctx, env);
    enableAdmin(this);
  }
}

async function hall(count, seat = (_n): unknown => ({ price: 5 })) {
  const object = spawnOpen(Hall);
  await object.call((self) => {
    for (let n = 0; n < count; n++) self.seats.set(`${10_000 + n}`, seat(n));
  });
  return object;
}

const inCents = (seat) => void (seat.price *= 100);
const prices = (self) => [self.seats.size, new Set([...self.seats.values()].map((s) => s.price))];

afterEach(() => void vi.restoreAllMocks());

describe("entries", () => {
  it("are edited, replaced or dropped, under the name that fields gave them", async () => {
    const object = await hall(4);
    const results = { 10001: 7, 10002: DROP, 10003: new Money(1) };
    const step = {
      fields(old) {
        old.places = old.seats;
        old.plain = new Map([[1, 2]]);
        delete old.seats;
      },
      entries: { places: (seat, key) => results[key] ?? inCents(seat), plain: (n, key) => n + key },
    };
    await object.deploy(withStep(Hall, step));
    await object.stub.plain;
    expect(await object.woken((self) => [[...self.places.values()], self.plain])).toEqual([
      [{ price: 500 }, 7, new Money(1)],
      new Map([[1, 3]]),
    ]);
  });

  it("may hold more than one call can read, which fields is told to leave to them", async () => {
    const object = await hall(60, () => ({ price: 5, text: "x".repeat(500_000) }));
    await object.deploy(withStep(Hall, { fields: (old) => old.seats.forEach(inCents) }));
    expect((await failure(object.call(() => 1))).message).toContain("the step's `entries`");
    await object.deploy(withStep(Hall, { entries: { seats: inCents } }));
    expect(await object.call((self) => self.seats.get("10059").price)).toBe(500);
  });

  it("resume after a failure, each once, with no call or export between", async () => {
    const object = await hall(2500);
    const faulty = (seat, key) => (key === "11500" ? seat.no.such : inCents(seat));
    const later = { entries: { seats: (seat) => void seat.price++ } };
    await object.deploy(withStep(Hall, { entries: { seats: faulty } }, later));
    expect(await failure(object.call(prices))).toMatchObject({
      code: "MIGRATION_FAILED",
      message: expect.stringContaining('at seats.get("11500")'),
    });
    await expect(textOf(object.stub)).rejects.toThrow("only a part of seats");
    await object.deploy(withStep(Hall, { entries: { seats: inCents } }, later));
    expect(await object.call(prices)).toEqual([2500, new Set([501])]);
    expect(await object.woken(prices)).toEqual([2500, new Set([501])]);
  });

  it("restart the object before the platform would, and go on", async () => {
    const object = await hall(2500);
    let now = Date.now();
    vi.spyOn(Date, "now").mockImplementation(() => now);
    const slow = (seat) => {
      now += 15;
      inCents(seat);
    };
    await object.deploy(withStep(Hall, { entries: { seats: slow } }));
    const retrying = object.stub.$retry({ attempts: 2, baseDelayMs: 0 });
    expect(await retrying.run(object.numbered(prices))).toEqual([2500, new Set([500])]);
  });

  it.each([
    [(seat) => (seat.price *= 100), "Use braces"],
    [(seat) => (seat.price = { cents: 500 }), "Use braces"],
    [(seat) => (seat.tags ??= []), "Use braces"],
    [async (seat) => seat, "must not be async"],
    [() => new URL("https://a.test"), 'seats.get("10000"): it is an instance of URL'],
  ])("are left as they were by a mistaken step: %s", async (seats, message) => {
    const object = await hall(2);
    await object.deploy(withStep(Hall, { entries: { seats } }));
    expect((await failure(object.call(prices))).message).toContain(message);
    await object.deploy(withStep(Hall, { entries: { seats: inCents } }));
    expect(await object.call(prices)).toEqual([2, new Set([500])]);
  });

  it.each([
    ["a part that it left alone", (seat) => seat.inner],
    ["a copy", (seat) => delete seat.inner && { ...seat, price: 500 }],
    ["the entry", (seat) => Object.assign(seat, { price: 500 })],
  ])("take as their value %s", async (_, seats) => {
    const object = await hall(2, () => ({ inner: { price: 500 } }));
    await object.deploy(withStep(Hall, { entries: { seats } }));
    expect(await object.woken(prices)).toEqual([2, new Set([500])]);
  });

  it("warn of a misspelt field, and leave a new object alone", async () => {
    const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
    const object = await hall(1);
    const Next = withStep(Hall, { entries: { saets: inCents, seats: inCents } });
    await object.deploy(Next);
    await object.call(prices);
    expect(warn.mock.calls).toEqual([['Migration 1 converts "saets", which is no field.']]);
    const fresh = spawnOpen(Next);
    await fresh.call((self) => void self.seats.set("a", { price: 500 }));
    expect(await fresh.woken(prices)).toEqual([1, new Set([500])]);
  });

  it("are restored by an import, after a step has failed part way", async () => {
    const object = await hall(2500);
    const file = await textOf(object.stub);
    await object.call((self) => void (self.seats.get("11500").price = 1n));
    await object.deploy(withStep(Hall, { entries: { seats: inCents } }));
    expect((await failure(object.call(prices))).code).toBe("MIGRATION_FAILED");
    await importObject(object.stub, file, { replace: true });
    expect(await object.stub.$retry().run(object.numbered(prices))).toEqual([2500, new Set([500])]);
  });

  it("are converted in an import", async () => {
    const target = spawnOpen(withStep(Hall, { entries: { seats: inCents } }));
    await importObject(target.stub, await exportObject((await hall(2500)).stub));
    expect(await target.stub.$retry().run(target.numbered(prices))).toEqual([2500, new Set([500])]);
  });
});

it.each(BACKENDS)("rewrites and drops pending jobs on %s", async (backend) => {
  class First extends Open {
    jobs: any = new Scheduler(this);
    release() {}
  }
  const object = spawnOpen(First, backend);
  const at = new Date(Date.now() + 3600_000);
  await object.call((self) => {
    for (const name of ["a", "b", "c"]) self.jobs.set(name, { at }, "release", { price: 5 });
  });
  const jobs = (job) => {
    if (job.name === "b") return DROP;
    if (job.name === "c") return { method: "expire", args: [] };
    job.args = [new Money(job.args[0].price * 100)];
    return (job.method = "expire");
  };
  await object.deploy(withStep(First, { jobs }));
  await object.call(() => 1);
  expect(await object.woken((self) => [self.jobs.list(), self.jobs.get("b")])).toMatchObject([
    [
      { name: "a", method: "expire", args: [new Money(500)], next: at },
      { name: "c", method: "expire", args: [], next: at },
    ],
    undefined,
  ]);
  expect((await object.rows()).get("__hyper:meta").format).toBe(2);
});

it("takes no argument for the job, though the step returns it and it has a method", async () => {
  class Till extends Open {
    jobs: any = new Scheduler(this);
    charge() {}
  }
  const object = spawnOpen(Till);
  await object.call((self) => self.jobs.set("a", { in: 3600_000 }, "charge", "card"));
  await object.deploy(withStep(Till, { jobs: (job) => (job.args[0] = { method: job.args[0] }) }));
  expect(await object.woken((self) => self.jobs.list())).toMatchObject([
    { method: "charge", args: [{ method: "card" }] },
  ]);
});

it("rewrites and drops waiting messages, and in an import only the file's", async () => {
  class Payer extends Account {
    constructor(ctx, env) {
      super(ctx, env);
      enableAdmin(this);
    }
  }
  const link = { is: "down" };
  const [payer, bank] = [open(Payer), open(unreliable(Bank, link))];
  await payer.call((self) => {
    for (const amount of [1, 2, 3]) bank.from(self).credit(amount).reply("paid", "old");
  });
  const file = await textOf(payer.stub);
  const messages = (message) => {
    if (message.args[0] === 2) return DROP;
    message.method = "deposit";
    message.args[0] *= 100;
    message.reply.args = [message.to === bank.name];
    return undefined;
  };
  await payer.deploy(withStep(Payer, { messages }));
  await payer.call((self) => void bank.from(self).deposit(7));
  await importObject(payer.stub, file, { replace: true });
  link.is = "up";
  await eventually(() => bank.stub.log, [100, 300, 7]);
  await eventually(
    () => payer.stub.$retry().outcomes,
    [
      [100, true],
      [400, true],
    ],
  );
});

it.each([false, true])("seeds old data for a test, with onCreate: %s", async (hasOnCreate) => {
  class Wallet extends Open {
    cents = 0;
  }
  if (hasOnCreate) Object.assign(Wallet.prototype, { onCreate() {} });
  const Class = withStep(
    Wallet,
    { sql: "create table a (n)", fields: (old) => void (old.euros = -1) },
    { sql: "create table b (n)", fields: (old) => void (old.cents ??= old.euros * 100) },
  );
  const object = spawnOpen(Class);
  await object.inside((self) => seedOldData(self, 2, { euros: 5 }));
  expect(await object.woken()).toEqual({ euros: 5, cents: 500 });
  await expect(object.inside((self) => seedOldData(self, 9, {}))).rejects.toThrow("has no step 9");
});
