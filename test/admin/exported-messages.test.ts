import { env } from "cloudflare:workers";
import { enableAdmin, importObject } from "hyper-durable/admin";
import { Directory, Listing } from "hyper-durable/outbox";
import { Scheduler } from "hyper-durable/schedule";
import { describe, expect, it } from "vitest";
import { Account, Bank, eventually, open, unreliable } from "../outbox/support.js";
import { BACKENDS, failure, spawn } from "../support/objects.js";
import { Bare, HEADER, linesOf, Money, sealed, textOf } from "./support.js";

const withAdmin = (Class): any =>
  class extends Class {
    constructor(ctx, env) {
      super(ctx, env);
      enableAdmin(this);
    }
  };

const [Payer, Payee] = [withAdmin(Account), withAdmin(Bank)];
const REPLACE = { replace: true };

/** A payer, and a bank that is down until `state` says otherwise. */
function pair(Class = Payer) {
  const state = { is: "down" };
  const [payer, bank] = [open(Class), open(unreliable(Payee, state))];
  const pay = (amount, from = payer) =>
    from.call((self) => void bank.from(self).deposit(amount).reply("paid", amount));
  return {
    state,
    payer,
    bank,
    pay,
    log: () =>
      bank.stub
        .$retry()
        .toObject()
        .then(({ log }) => log),
  };
}

const typesOf = (text: string) => linesOf(text).map(({ type }) => type);

// In memory, the runtime has no SQLite class.
describe.skipIf(env.IN_MEMORY)("an import", () => {
  it("keeps a sender's later messages, repeats none, and delivers with nobody calling", async () => {
    const { state, payer, pay, log } = pair();
    await pay(1);
    const file = await textOf(payer.stub);
    state.is = "up";
    await payer.drained();
    state.is = "down";
    await pay(2);
    await importObject(payer.stub, file, REPLACE);
    await payer.evict();
    state.is = "up";
    await eventually(log, [1, 2]);
    await pay(3);
    await payer.drained();
    expect(await log()).toEqual([1, 2, 3]);
    expect(await payer.woken((self) => self.outcomes)).toEqual([
      [1, 1],
      [3, 2],
      [6, 3],
    ]);
  });

  it("tells a restored sender of an outcome that is no longer kept", async () => {
    const { state, payer, pay, log } = pair();
    await pay(1);
    const file = await textOf(payer.stub);
    state.is = "up";
    await payer.drained();
    await pay(2);
    await payer.drained();
    await importObject(payer.stub, file, REPLACE);
    await payer.drained();
    expect(await payer.woken((self) => self.failures)).toEqual([
      ["deposit", [1], "OUTCOME_UNKNOWN"],
    ]);
    expect(await log()).toEqual([1, 2]);
  });

  it("pays once between an original and its copy, and each is heard afterwards", async () => {
    const { state, payer, pay, log } = pair();
    const copy = open(Payer);
    await pay(1);
    await importObject(copy.stub, await textOf(payer.stub));
    await pay(2, copy);
    state.is = "up";
    await Promise.all([payer.drained(), copy.drained()]);
    await pay(3);
    await payer.drained();
    expect(await log()).toEqual([1, 2, 3]);
  });

  it("moves many messages, large ones and instances, whose first sender never delivers", async () => {
    const { state, payer, bank, log } = pair();
    const moved = open(Payer);
    const amounts = [new Money(5n), "x".repeat(100_000), ...Array(600).keys()];
    await payer.call((self) => {
      for (const amount of amounts) bank.from(self).deposit(amount);
    });
    const file = await textOf(payer.stub);
    await payer.call((self) => self.outbox.list().map(({ id }) => self.outbox.drop(id)));
    await importObject(moved.stub, file);
    state.is = "up";
    await moved.drained();
    expect(await log()).toEqual(amounts);
  });

  it("keeps messages through the migrations that it runs", async () => {
    const { state, payer, pay, log } = pair();
    await pay(1);
    const file = await textOf(payer.stub);
    await payer.call((self) => self.outbox.drop(self.outbox.list()[0].id));
    const moved = open(
      class extends Payer {
        static migrations = [{ id: 1, fields: (fields) => void (fields.balance = 9) }];
      },
    );
    await importObject(moved.stub, file);
    state.is = "up";
    await eventually(log, [1]);
    expect(await moved.call((self) => self.balance)).toBe(9);
  });

  it("needs no replace for a destroyed object, whose messages go on", async () => {
    const { state, payer, bank, log } = pair();
    await payer.call((self) => void (self.balance = 7));
    const file = await textOf(payer.stub);
    await payer.call((self) => void bank.from(self).deposit(1));
    await payer.call((self) => self.destroy());
    await importObject(payer.stub, file);
    state.is = "up";
    await eventually(log, [1]);
    expect(await payer.call((self) => self.balance)).toBe(7);
  });

  it("never lowers what a receiver knows of a sender", async () => {
    const { state, payer, bank, pay, log } = pair();
    state.is = "up";
    await pay(1);
    await payer.drained();
    const file = await textOf(bank.stub);
    state.is = "mute";
    await pay(2);
    await eventually(log, [1, 2]);
    await importObject(bank.stub, file, REPLACE);
    state.is = "up";
    await pay(3);
    await payer.drained();
    expect(await log()).toEqual([1, 3]);
  });

  it.each(BACKENDS)(
    "gives a receiver from %s back its senders, under its name",
    async (backend) => {
      const state = { is: "mute" };
      const [payer, bank] = [open(Payer), open(unreliable(Payee, state), backend)];
      await payer.call((self) => void bank.from(self).deposit(1));
      await eventually(() => bank.call((self) => self.log), [1]);
      const file = await textOf(bank.stub);
      state.is = "down";
      const senders = (text) => linesOf(text).filter(({ type }) => type === "sender");
      const restored = spawn(unreliable(Payee, state), "SQLITE", bank.name);
      await restored.onDisk((storage) => storage.deleteAll());
      await importObject(restored.stub, file);
      expect(senders(file)).toMatchObject([{ id: `${payer.id}` }]);
      expect(senders(await textOf(restored.stub))).toEqual(senders(file));
      state.is = "up";
      await payer.drained();
      expect((await restored.stub.toObject()).log).toEqual([1]);
    },
  );

  it("loses no message that waits for a receiver's copy", async () => {
    const { state, payer, bank: copy, pay, log } = pair();
    const original = open(Payee);
    await pay(1);
    await payer.call((self) => original.from(self).deposit(2).settled);
    await importObject(copy.stub, await textOf(original.stub), REPLACE);
    state.is = "up";
    await eventually(log, [2, 1]);
  });

  it("refuses messages that it cannot deliver or read, and changes nothing", async () => {
    const { state, payer, pay } = pair();
    await pay(1);
    const file = await textOf(payer.stub);
    expect((await failure(importObject(open(Bare).stub, file))).message).toMatch(/no Outbox/);
    const good = linesOf(file).find(({ type }) => type === "message");
    for (const [line, why] of [
      [{ ...good, number: 0.5 }, /no message/],
      [{ ...good, value: { ...good.value, args: 1 } }, /no message/],
      [{ ...good, value: { ...good.value, from: "other" } }, /another message/],
      [{ type: "sender", id: "a", value: { last: 1 } }, /no sender/],
      [{ type: "field", field: "__hyper:outbox", value: 1 }, /no field may/],
    ]) {
      const bad = await sealed([HEADER, line]);
      expect((await failure(importObject(payer.stub, bad, REPLACE))).message).toMatch(why);
    }
    state.is = "up";
    await eventually(() => payer.call((self) => self.outcomes), [[1, 1]]);
  });

  describe("of a shared alarm", () => {
    class Clock extends Payer {
      jobs: any = new Scheduler(this as any);
      alarm() {
        this.log.push("alarm");
      }
    }
    const alarmOf = (object) =>
      object.woken(async (self) => [await self.storage.getAlarm(), self.log]);

    it("keeps the class's own time apart from jobs and messages", async () => {
      const { state, payer, pay } = pair(Clock);
      const copy = open(Clock);
      await pay(1);
      await payer.call((self) => {
        self.jobs.set("job", { in: 600_000 }, "deposit", 1);
        return self.storage.setAlarm(4e12);
      });
      await importObject(copy.stub, await textOf(payer.stub));
      state.is = "up";
      await copy.drained();
      expect(await alarmOf(copy)).toEqual([4e12, []]);
      const [job] = await copy.call((self) => self.jobs.list());
      expect(job.name).toBe("job");
      await eventually(
        async () => (await copy.onDisk((storage) => storage.getAlarm())) < 4e12,
        true,
      );
    });

    it("makes up no alarm from a delivery or from jobs that are gone", async () => {
      const { state, payer, pay } = pair(Clock);
      await payer.call((self) => void self.jobs.set("job", { in: 600_000 }, "deposit", 1));
      await payer.call((self) => self.jobs.cancel("job"));
      await pay(1);
      const files = [await textOf(payer.stub)];
      state.is = "up";
      await payer.drained();
      for (const file of [...files, await textOf(payer.stub)]) {
        const copy = open(Clock);
        await importObject(copy.stub, file);
        await copy.drained();
        expect(await alarmOf(copy)).toEqual([null, []]);
      }
    });

    it("rings the alarm of a version 1 file while messages wait", async () => {
      const { state, payer, pay } = pair(Clock);
      await pay(1);
      const file = await sealed([HEADER, { type: "alarm", at: new Date(Date.now() + 50) }]);
      await importObject(payer.stub, file, REPLACE);
      await eventually(() => payer.call((self) => self.log), ["alarm"]);
      state.is = "up";
    });
  });

  describe("of a listed object", () => {
    function listed(Base: any = Bare) {
      const directory = spawn(Directory);
      directory.raw();
      class Show extends Base {
        sold = 0;
        listing: any = new Listing(this as any, {
          in: "SQLITE",
          name: directory.id.name,
          summary: () => this.sold || undefined,
        });
      }
      const shows = (expected) =>
        eventually(async () => Object.fromEntries(await directory.stub.list()), expected);
      return { directory, shows, show: open(Show), copy: open(Show) };
    }

    it("lists it again, and a copy under its own name, from a version 1 file", async () => {
      const { directory, shows, show, copy } = listed();
      await show.call((self) => void (self.sold = 1));
      await shows({ [show.name]: 1 });
      await show.call((self) => void (self.sold = 2));
      const file = await textOf(show.stub);
      expect([linesOf(file)[0].version, typesOf(file).slice(1)]).toEqual([1, ["field", "end"]]);
      await shows({ [show.name]: 2 });
      await directory.stub.listed(show.name, undefined);
      await importObject(show.stub, file, REPLACE);
      await importObject(copy.stub, file);
      await shows({ [show.name]: 2, [copy.name]: 2 });
    });

    it("backs up every object of a directory, a page to a job", async () => {
      const files = new Map();
      const shows = new Map(
        Array.from({ length: 5 }, () => open(Bare)).map((one) => [one.name, one]),
      );
      class Shows extends Directory {
        jobs: any = new Scheduler(this);
        async backUp(startAfter = "") {
          const names = [...this.list({ startAfter, limit: 2 }).keys()];
          const visit = async (name) => files.set(name, await textOf(shows.get(name)?.raw()));
          await Promise.all(names.map(visit));
          if (names.length > 0) this.jobs.set("backup", { in: 0 }, "backUp", names.at(-1));
        }
      }
      const { stub } = spawn(Shows);
      for (const name of shows.keys()) await stub.listed(name, 1);
      await stub.backUp();
      const names = () => [...files.values()].map((file) => linesOf(file)[0].name).sort();
      await eventually(names, [...shows.keys()].sort());
    });

    it("takes it out if the restored state has no summary", async () => {
      const { shows, show } = listed();
      await show.call(() => {});
      const file = await textOf(show.stub);
      await show.call((self) => void (self.sold = 1));
      await shows({ [show.name]: 1 });
      await importObject(show.stub, file, REPLACE);
      await shows({});
    });

    it("needs no replace for a new one that has listed what its onStart stored", async () => {
      const { shows, show } = listed(
        class extends Bare {
          onStart(this: any) {
            this.sold ||= 1;
          }
        },
      );
      const file = await sealed([HEADER, { type: "field", field: "sold", value: 5 }]);
      const { readable, writable } = new TransformStream();
      const imported = importObject(show.stub, readable);
      const writer = writable.getWriter();
      await writer.write(new TextEncoder().encode(file));
      await shows({ [show.name]: 1 });
      await writer.close();
      await imported;
      await shows({ [show.name]: 5 });
    });
  });
});
