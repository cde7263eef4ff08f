import { env } from "cloudflare:workers";
import { HyperDurable, HyperMap, LIMITS, registerClass } from "hyper-durable";
import { MESSAGE_LIMITS, Outbox } from "hyper-durable/outbox";
import { describe, expect, it, vi } from "vitest";
import { loggedErrors } from "../room/support.js";
import { BACKENDS, failure, io } from "../support/objects.js";
import { Account, Bank, eventually, open, unreliable } from "./support.js";

const count = (length: number) => Array.from({ length }, (_, at) => at + 1);

it.each(BACKENDS)("takes a delivery on %s once, and undoes what throws", async (backend) => {
  const bank = open(Bank, backend);
  const messages = [1, -2, 3].map((amount, at) => ({
    number: at + 1,
    method: "deposit",
    args: [amount],
    result: true,
  }));
  for (const _ of ["first", "again"]) {
    const answers = await bank.raw().__hyper("deliver", "sender", [{ depth: 0, messages }]);
    expect(answers.map(({ value, error }) => value ?? error.message)).toEqual([1, "No debts", 4]);
    expect(await bank.woken()).toEqual({ balance: 4, log: [1, 3] });
  }
});

// A sender needs SQLite, which the runtime in memory does not have.
describe.skipIf(env.IN_MEMORY).each(BACKENDS)("a receiver on %s", (backend) => {
  it("applies each message in order, undoes one that throws, and goes on", async () => {
    const [a, b] = [open(), open(Bank, backend)];
    await a.call((self) => {
      b.from(self).deposit(1).reply("paid", "first");
      b.from(self).slowly(-5).reply("paid", "second");
      b.from(self).deposit(-6);
      b.from(self).missing();
      b.from(self).slowly(2).reply("paid");
    });
    await a.drained();
    expect(await b.woken()).toEqual({ balance: 3, log: [1, "begun", 2] });
    expect(await a.woken()).toMatchObject({
      outcomes: [[1, "first"], ["DEBT", "second"], [3]],
      failures: [
        ["deposit", [-6], "DEBT"],
        ["missing", [], "NOT_FOUND"],
      ],
    });
  });

  it("applies nothing twice when its answers are lost, and keeps the outcomes", async () => {
    const link = { is: "mute" };
    const [a, b] = [open(), open(unreliable(Bank, link), backend)];
    await a.call((self) => {
      for (const amount of [1, -2, 3]) b.from(self).deposit(amount).reply("paid");
    });
    await eventually(() => a.call((self) => self.outbox.list()[0].attempts > 1), true);
    await b.evict();
    link.is = "up";
    await a.drained();
    expect([await b.stub.log, await a.stub.outcomes]).toEqual([
      [1, 3],
      [[1], ["DEBT"], [4]],
    ]);
  });

  it.each(["reset", "destroy"])("can be told to %s, once", async (method) => {
    const link = { is: "mute" };
    const [a, b] = [open(), open(unreliable(Bank, link), backend)];
    await a.call((self) => {
      b.from(self).deposit(1);
      b.from(self)[method]().reply("paid");
      b.from(self).deposit(2);
    });
    await eventually(() => a.call((self) => self.outbox.list()[0].attempts > 0), true);
    link.is = "up";
    await a.drained();
    expect([await b.woken(), await a.stub.outcomes]).toEqual([{ balance: 2, log: [2] }, [[null]]]);
  });

  it("is created by $init, and refuses a message without it", async () => {
    class Made extends Bank {
      onCreate(balance) {
        if (balance < 0) throw new Error("No");
        this.balance = balance;
      }
    }
    const [a, b] = [open(), open(Made, backend)];
    await a.call((self) => {
      b.from(self).deposit(1).reply("paid");
      b.from(self).$init(-1).deposit(2).reply("paid");
      b.from(self).$init(10).deposit(3).reply("paid");
      b.from(self).$init(99).deposit(4).reply("paid");
      b.from(self).destroy();
      b.from(self).$init(20).deposit(5).reply("paid");
    });
    await a.drained();
    expect(await a.stub.outcomes).toEqual([["NOT_CREATED"], ["THROWN"], [13], [17], [25]]);
  });
});

describe("a send", () => {
  it("copies its arguments, is not thenable, and settles with the outcome", async () => {
    const [a, b] = [open(), open(Bank)];
    const outcome = await a.call(async (self) => {
      const entry = { n: 1 };
      const sent = (await b.from(self)).deposit(entry).reply("paid", entry);
      entry.n = 2;
      expect("then" in sent).toBe(false);
      const { ok } = await sent.settled;
      return [ok, self.outcomes[0][1], (await sent.settled).ok];
    });
    expect([outcome, await b.stub.log]).toEqual([[true, { n: 1 }, true], [{ n: 1 }]]);
  });

  it("can be awaited under $once, and gives a result with no reply", async () => {
    const [a, b] = [open(), open(Bank)];
    const body = a.numbered((self) => b.from(self).deposit(7).settled);
    expect(await a.stub.$once("key").run(body)).toEqual({ ok: true, result: 7 });
  });

  it("never leaves after a rollback or a failed commit", async () => {
    const [a, b] = [open(), open(Bank)];
    const undone = await a.call(async (self) => {
      let sent;
      const transaction = self.transaction(async () => {
        sent = b.from(self).deposit(1);
        expect(() => sent.settled).toThrow(/Use reply\(\)/);
        await io(5);
        throw new Error("No");
      });
      await transaction.catch(() => {});
      return (await sent.settled).error.code;
    });
    const spoil = (self) =>
      void self.log.push(b.from(self).deposit(2) && new URL("https://a.example"));
    expect([undone, (await failure(a.call(spoil))).code]).toEqual(["ROLLED_BACK", "UNSTORABLE"]);
    await a.call((self) => b.from(self).deposit(3).settled);
    expect(await b.stub.log).toEqual([3]);
  });

  it("keeps one order through thousands, by name and by id", async () => {
    const [a, b] = [open(), open(Bank)];
    for (const from of [0, 1000, 2000]) {
      await a.call((self) => {
        const byId = self.outbox.to("SQLITE", self.env.SQLITE.idFromString(`${b.id}`));
        for (const n of count(1000)) (n % 3 ? b.from(self) : byId).deposit(from + n);
      });
    }
    await a.drained();
    expect(await b.woken((self) => self.log)).toEqual(count(3000));
  });

  it("carries instances of registered classes, there and back", async () => {
    class Cents {
      constructor(readonly n) {}
    }
    registerClass(Cents, {
      name: "OutboxCents",
      encode: ({ n }) => n,
      decode: (n) => new Cents(n),
    });
    class Doubler extends HyperDurable {
      double(cents) {
        return cents instanceof Cents && new Cents(2 * cents.n);
      }
    }
    const [a, b] = [open(), open(Doubler)];
    await a.call((self) => b.from(self).double(new Cents(2)).reply("paid", new Cents(1)).settled);
    expect(await a.woken((self) => self.outcomes)).toStrictEqual([[new Cents(4), new Cents(1)]]);
  });

  it.each<[string, string, (self, to) => unknown]>([
    [
      "BAD_CONFIG",
      'named "ACOUNT". This Worker has: .*SQLITE',
      (self) => self.outbox.to("ACOUNT", "a"),
    ],
    ["BAD_CONFIG", 'named "BUCKET"', (self) => self.outbox.to("BUCKET", "a")],
    ["BAD_REQUEST", "string or an id", (self) => self.outbox.to("SQLITE", 5)],
    [
      "BAD_REQUEST",
      "not one of SQLITE",
      (self) => self.outbox.to("SQLITE", self.env.KEY_VALUE.newUniqueId()),
    ],
    ["BAD_REQUEST", "no \\$once", (_, to) => to.$once("a")],
    ["BAD_REQUEST", "no method payed", (_, to) => to.deposit(1).reply("payed")],
    [
      "UNSTORABLE",
      "deposit.*args\\[0\\].*URL",
      (_, to) => to.deposit(new URL("https://a.example")),
    ],
    ["UNSTORABLE", "function", (_, to) => to.deposit(1).reply("paid", () => {})],
    [
      "TOO_LARGE",
      "a message holds",
      (_, to) => to.deposit("x".repeat(MESSAGE_LIMITS.messageBytes)),
    ],
  ])("is refused with %s: %s", async (code, text, send) => {
    const [a, b] = [open(), open(Bank)];
    const error = await failure(a.call((self) => void send(self, b.from(self))));
    expect([error.code, error.message]).toEqual([code, expect.stringMatching(text)]);
    await a.drained();
    expect(await b.stub.log).toEqual([]);
  });

  it("takes no reply once it may have left", async () => {
    const [a, b] = [open(), open(Bank)];
    const late = a.call(async (self) => {
      const sent = b.from(self).deposit(1);
      await self.persist();
      sent.reply("paid");
    });
    expect((await failure(late)).message).toMatch(/too late/);
  });

  it("is refused, and undone, if its reply cannot carry the result", async () => {
    class Wordy extends Bank {
      talk() {
        return "x".repeat(this.deposit(1) * MESSAGE_LIMITS.resultBytes);
      }
    }
    const [a, b] = [open(), open(Wordy)];
    await a.call((self) => void [b.from(self).talk().reply("paid"), b.from(self).talk()]);
    await a.drained();
    expect([await a.stub.outcomes, await b.stub.log]).toEqual([[["TOO_LARGE"]], [1]]);
  });

  it("needs SQLite, and one Outbox", async () => {
    class Twice extends Account {
      more = new Outbox(this);
    }
    expect((await failure(open(Account, "KEY_VALUE").stub.log)).code).toBe("NEEDS_SQLITE");
    expect((await failure(open(Twice).stub.log)).message).toMatch(/two Outboxes/);
  });
});

describe("a receiver that is down", () => {
  it("is retried with back-off, is listed, holds up no other, and is no failure", async () => {
    const link = { is: "down" };
    const [a, down, up] = [open(), open(unreliable(Bank, link)), open(Bank)];
    await a.call((self) => void down.from(self).deposit(1).reply("paid", "x"));
    await a.call((self) => up.from(self).deposit(2).settled);
    await eventually(() => a.call((self) => self.outbox.list()[0].attempts), 3);
    const [message] = await a.woken((self) => self.outbox.list());
    expect(message).toMatchObject({
      binding: "SQLITE",
      to: down.name,
      method: "deposit",
      args: [1],
      reply: { method: "paid", args: ["x"] },
      attempts: 3,
      lastError: "Down",
    });
    expect(message.nextAttempt - message.sentAt).toBeGreaterThanOrEqual(250 + 500 + 1000);
    link.is = "up";
    await a.evict();
    await eventually(() => down.stub.log, [1]);
    await a.drained();
    expect([await a.stub.failures, await a.onDisk((storage) => storage.getAlarm())]).toEqual([
      [],
      null,
    ]);
  });

  it("has a limit on what waits for it, and a message can be dropped", async () => {
    const link = { is: "down" };
    const [a, down, up] = [open(), open(unreliable(Bank, link)), open(Bank)];
    const flood = a.call((self) => {
      for (const n of count(MESSAGE_LIMITS.waitingPerReceiver + 1)) down.from(self).deposit(n);
    });
    expect((await failure(flood)).message).toMatch(/10000 wait for it already/);
    expect(await a.call((self) => up.from(self).deposit(1).settled)).toMatchObject({ ok: true });
    const dropped = await a.call(({ outbox }) => {
      const [{ id }] = outbox.list({ limit: 1 });
      return [outbox.drop(id), outbox.drop(id), outbox.drop("last")];
    });
    expect(dropped).toEqual([true, false, false]);
    link.is = "up";
    await a.drained();
    expect(await down.stub.log).toEqual(count(10_000).slice(1));
  });

  it("takes the messages before one that crashes it", async () => {
    class Fragile extends Bank {
      crash() {
        this.ctx.abort("Crash");
      }
    }
    const [a, b] = [open(), open(Fragile)];
    await a.call(
      (self) => void [b.from(self).deposit(1), b.from(self).crash(), b.from(self).deposit(2)],
    );
    await eventually(() => a.call(({ outbox }) => outbox.list()[0].method), "crash");
    await a.call(({ outbox }) => outbox.drop(outbox.list()[0].id));
    await a.drained();
    expect(await b.stub.$retry().log).toEqual([1, 2]);
  });

  it("is not crashed again for each message before the one that does it", async () => {
    let crashes = 0;
    class Fragile extends Bank {
      crash() {
        crashes++;
        this.ctx.abort("Crash");
      }
    }
    const [a, b] = [open(), open(Fragile)];
    await a.call((self) => {
      for (const n of count(31)) b.from(self).deposit(n);
      b.from(self).crash();
    });
    await eventually(() => a.call(({ outbox }) => outbox.list().length), 1);
    expect(crashes).toBeLessThan(8);
    await a.call(({ outbox }) => outbox.drop(outbox.list()[0].id));
  });
});

describe("a sender", () => {
  it("stores the answers of many receivers in few commits", async () => {
    const [a, receivers] = [open(), count(40).map(() => open(Bank))];
    await a.stub.log;
    const tell = (self) => Promise.all(receivers.map((b) => b.from(self).deposit(1).settled));
    expect(await a.rowsWritten(() => a.call(tell))).toBeLessThan(receivers.length);
  });

  it("with no room to store a failure still waits before it tries again", async () => {
    loggedErrors();
    const link = { is: "down", deliveries: [] };
    const [a, b] = [open(), open(unreliable(Bank, link))];
    // A message with this argument just fits, and the note of its failure does not.
    await a.call((self) => void self.log.push("x".repeat(LIMITS.fieldBytes - 4096)));
    const fits = (size) =>
      a
        .call((self) => void b.from(self).deposit(1).reply("paid", "x".repeat(size)))
        .then(
          () => true,
          () => false,
        );
    for (let size = 4096; size > 0 && !(await fits(size)); ) size -= 64;
    await eventually(() => link.deliveries.length > 0, true);
    for (const _ of count(20)) await a.stub.balance;
    expect(await a.call((self) => self.outbox.list()[0].attempts)).toBe(0);
    expect(link.deliveries.length).toBeLessThan(4);
    await a.stub.setLog([]);
    link.is = "up";
    await a.drained();
    expect(await b.stub.log).toEqual([1]);
  });

  it.each(["reset", "destroy"])("keeps its messages through %s, and is heard anew", async (end) => {
    const link = { is: "down" };
    const [a, b] = [open(), open(unreliable(Bank, link))];
    await a.call((self) => void b.from(self).deposit(1));
    await a.call((self) => b.from(self).deposit(2) && self[end]());
    await a.evict();
    link.is = "up";
    await eventually(() => b.stub.log, [1, 2]);
    await a.idle();
    expect(await a.rows()).toEqual(new Map());
    expect(await a.onDisk((storage) => storage.getAlarm())).toBe(null);
    await a.call((self) => b.from(self).deposit(3).settled);
    expect(await b.stub.log).toEqual([1, 2, 3]);
  });

  it("that needs creating sends its last messages, and stays destroyed", async () => {
    loggedErrors();
    class Made extends Account {
      onCreate() {}
    }
    const [a, b] = [open(Made), open(Bank)];
    await a.stub.$init();
    await a.call((self) => b.from(self).deposit(1).reply("paid") && self.destroy());
    await eventually(() => b.stub.log, [1]);
    await a.idle();
    expect(await a.rows()).toEqual(new Map());
    expect((await failure(a.stub.log)).code).toBe("NOT_CREATED");
  });

  it("keeps numbering upward when the clock goes back", async () => {
    const [a, b] = [open(), open(Bank)];
    await a.call((self) => b.from(self).deposit(1).settled);
    await a.evict();
    const clock = vi.spyOn(Date, "now").mockReturnValue(Date.now() - 1000);
    await a.call((self) => b.from(self).deposit(2).settled).finally(() => clock.mockRestore());
    expect(await b.stub.log).toEqual([1, 2]);
  });

  it("reports a refusal that nothing else hears, and a reply that throws", async () => {
    loggedErrors();
    const heard = [];
    class Quiet extends Bank {
      static options = {
        report: (error, { member, via }) => heard.push([via, member, error.message]),
      };
      outbox = new Outbox(this);
      trip() {
        this.balance = 5;
        throw new Error("Trip");
      }
    }
    const [a, b] = [open(Quiet), open(Bank)];
    await a.call((self) => void [b.from(self).deposit(-1), b.from(self).deposit(1).reply("trip")]);
    await eventually(
      () => heard,
      [
        ["outbox", "deposit", "No debts"],
        ["outbox", "trip", "Trip"],
      ],
    );
    expect(await a.woken((self) => [self.balance, self.outbox.list()])).toEqual([0, []]);
  });

  it("may write to itself, and two may answer each other, in chains that stay short", async () => {
    const link = { is: "up", deliveries: [] };
    class Player extends unreliable(Account, link) {
      hit(left, other) {
        this.log.push(left);
        if (left > 1) this.outbox.to("SQLITE", other).hit(left - 1, this.ctx.id.name);
      }
    }
    const [a, b, alone] = [open(Player), open(Player), open(Player)];
    await a.stub.hit(60, b.name);
    await alone.stub.hit(30, alone.name);
    await eventually(
      async () => [(await b.stub.log).at(-1), (await alone.stub.log).length],
      [1, 30],
    );
    expect(Math.max(...link.deliveries.map(({ depth }) => depth))).toBe(6);
  });
});

describe("a message that deletes its receiver's data", () => {
  class Closing extends Account {
    users = new HyperMap<string, number>();
    async close(to) {
      this.outbox.to("SQLITE", to).deposit(this.balance);
      await this.reset();
      this.users.set("after", 1);
      return "closed";
    }
    async regret() {
      await this.reset();
      throw new Error("Oops");
    }
    hurry() {
      void this.reset();
      this.balance = 9;
    }
    nested() {
      return this.transaction(() => this.reset());
    }
  }

  it("still sends what it sent, and keeps what it changes afterwards", async () => {
    const [a, b, heir] = [open(), open(Closing), open(Bank)];
    await a.call(
      (self) => void [b.from(self).deposit(5), b.from(self).close(heir.name).reply("paid")],
    );
    await a.drained();
    await eventually(() => heir.stub.log, [5]);
    await b.drained();
    expect(await b.woken()).toMatchObject({ balance: 0, users: new Map([["after", 1]]) });
    expect(await a.stub.outcomes).toEqual([["closed"]]);
  });

  it("is in doubt if it then throws, which no reply takes for a refusal", async () => {
    const [a, b] = [open(), open(Closing)];
    await a.call((self) =>
      b
        .from(self)
        .regret()
        .reply("paid")
        .settled.then(() => null),
    );
    expect(await a.stub.toObject()).toMatchObject({
      outcomes: [],
      failures: [["regret", [], "OUTCOME_UNKNOWN"]],
    });
  });

  it.each(["hurry", "nested"])("is refused whole in %s", async (method) => {
    const [a, b] = [open(), open(Closing)];
    await a.call((self) => void [b.from(self).deposit(5), b.from(self)[method]().reply("paid")]);
    await a.drained();
    expect([await b.stub.balance, await a.stub.outcomes]).toEqual([5, [["IN_TRANSACTION"]]]);
  });
});

it("writes 7 rows for one message, and about one each for many", async () => {
  const [a, b] = [
    open(),
    open(
      class extends HyperDurable {
        balance = 0;
        deposit(amount) {
          this.balance += amount;
        }
      },
    ),
  ];
  const pay = (times) => async () => {
    await a.call(async (self) => {
      self.balance -= times;
      await count(times)
        .map(() => b.from(self).deposit(1))
        .at(-1).settled;
    });
  };
  const rows = async (work) => {
    let sender = 0;
    const receiver = await b.rowsWritten(async () => {
      sender = await a.rowsWritten(work);
    });
    return sender + receiver;
  };
  await pay(1)();
  expect(await rows(pay(1))).toBeLessThanOrEqual(7);
  expect(await rows(pay(300))).toBeLessThanOrEqual(320);
});
