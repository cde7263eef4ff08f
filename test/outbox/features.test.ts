import { HyperMap, registerClass } from "hyper-durable";
import { Outbox } from "hyper-durable/outbox";
import { HyperRoom } from "hyper-durable/room";
import { Scheduler } from "hyper-durable/schedule";
import { describe, expect, it } from "vitest";
import { loggedErrors, spawnRoom } from "../room/support.js";
import { failure, io } from "../support/objects.js";
import { paused } from "../support/open.js";
import { Account, Bank, eventually, open, unreliable } from "./support.js";

it("retries a message that a job waits for, though that job holds the alarm", async () => {
  const link = { is: "down", deliveries: [] };
  const b = open(unreliable(Bank, link));
  class Payer extends Account {
    jobs: any = new Scheduler(this);
    async pay() {
      this.log.push(await b.from(this).deposit(1).settled);
    }
  }
  const a = open(Payer);
  await a.call((self) => void self.jobs.set("pay", { in: 0 }, "pay"));
  await eventually(() => link.deliveries.length > 0, true);
  link.is = "up";
  await eventually(() => a.stub.log, [{ ok: true, result: 1 }]);
  await a.idle();
});

it.each([[[]], [["wait"]]])(
  "retries a message during a slow job (concurrent: %j)",
  async (concurrent) => {
    const link = { is: "down", deliveries: [] };
    const b = open(unreliable(Bank, link));
    let stage = "set";
    class Waiter extends Account {
      jobs: any = new Scheduler(this, { concurrent });
      async wait() {
        stage = "waiting";
        for (let turns = 0; turns < 3000 && stage === "waiting"; turns++) await scheduler.wait(10);
      }
    }
    const a = open(Waiter);
    await a.call((self) => void self.jobs.set("wait", { in: 0 }, "wait"));
    await eventually(() => stage, "waiting");
    await a.call((self) => void b.from(self).deposit(1));
    await eventually(() => link.deliveries.length > 0, true);
    link.is = "up";
    await eventually(() => b.stub.log, [1]);
    stage = "over";
    await a.idle();
  },
);

it("undoes a refused message's HyperMap entries, SQL, jobs and messages, and no other's", async () => {
  const heir = open(Bank);
  class Shop extends Account {
    static migrations = [{ id: 1, sql: "create table sold (n)" }];
    stock = new HyperMap<string, number>();
    jobs: any = new Scheduler(this);
    sell(n) {
      this.stock.set(`${n}`, n);
      this.storage.sql.exec("insert into sold values (?)", n);
      this.jobs.set(`${n}`, { in: n < 0 ? 0 : 20 }, "slowly", Math.abs(n));
      heir.from(this).deposit(Math.abs(n));
      this.deposit(n);
    }
  }
  const [a, b] = [open(), open(Shop)];
  await a.call((self) => void [1, -2, 3, -4].map((n) => b.from(self).sell(n)));
  await a.drained();
  await b.drained();
  await eventually(() => b.stub.balance, 8);
  expect(await heir.stub.log).toEqual([1, 3]);
  const stored = (self) => [
    [...self.stock.values()],
    [...self.storage.sql.exec("select n from sold")],
  ];
  expect(await b.woken(stored)).toEqual([
    [1, 3],
    [{ n: 1 }, { n: 3 }],
  ]);
});

it("shows a room's clients the state after its messages and replies, and none that was undone", async () => {
  loggedErrors();
  const bank = open(Bank);
  class Table extends HyperRoom<any> {
    static options = { sync: ["bets"] };
    bets: unknown[] = [];
    outbox: any = new Outbox(this);
    bet(amount) {
      this.bets.push(amount);
      if (amount === "void") throw new Error("No");
      bank.from(this).deposit(amount).reply("paid");
    }
    paid({ result }) {
      this.bets.push(`paid ${result}`);
    }
  }
  const table = spawnRoom(Table);
  const [a, client] = [open(), await table.ready()];
  await a.call((self) => {
    for (const bet of [1, "void", 2]) self.outbox.to("SQLITE", table.id).bet(bet);
  });
  await eventually(() => client.state.bets, [1, 2, "paid 1", "paid 3"]);
  expect(client.frames.join()).not.toMatch(/void/);
});

it("takes a reply once while the sender's own transactions come and go", async () => {
  const [a, b] = [open(), open(Bank)];
  await a.call(async (self) => {
    for (let n = 1; n <= 20; n++) {
      b.from(self).deposit(1).reply("paid");
      const undone = self.transaction(async () => {
        b.from(self).deposit(100).reply("paid");
        for (const { id } of self.outbox.list()) self.outbox.drop(id);
        await io(n % 4);
        throw new Error("No");
      });
      await undone.catch(() => {});
    }
  });
  await a.drained();
  const outcomes = Array.from({ length: 20 }, (_, at) => [at + 1]);
  expect(await a.woken((self) => self.outcomes)).toEqual(outcomes);
});

it("goes on for as long as each reply sends the next message", async () => {
  const b = open(Bank);
  class Pump extends Account {
    next({ result }) {
      if (result < 80) b.from(this).deposit(1).reply("next");
    }
  }
  await open(Pump).stub.next({ result: 0 });
  await eventually(() => b.stub.balance, 80);
});

it("refuses a message whose $init cannot be decoded, and goes on", async () => {
  loggedErrors();
  class Seed {}
  registerClass(Seed, {
    name: "OutboxSeed",
    encode: () => 1,
    decode() {
      throw new Error("No");
    },
  });
  class Made extends Bank {
    onCreate() {}
  }
  const [a, b] = [open(), open(Made)];
  await b.stub.$init();
  await a.call((self) => void b.from(self).$init(new Seed()).deposit(1).reply("paid"));
  await a.call((self) => void b.from(self).deposit(2).reply("paid"));
  await a.drained();
  expect([await b.stub.log, await a.stub.outcomes]).toEqual([[2], [[expect.any(String)], [2]]]);
});

it.each([0, 1])(
  "fails a call that a refused message woke and undid, with %i more in its delivery",
  async (more) => {
    loggedErrors();
    let wake;
    class Bell extends Bank {
      heard = 0;
      async listen() {
        await new Promise((resolve) => (wake = resolve));
        return ++this.heard;
      }
      async ring() {
        wake();
        await io(2);
        throw new Error("No");
      }
    }
    const [a, b] = [open(), open(Bell)];
    const listening = failure(b.stub.listen());
    await eventually(() => wake !== undefined, true);
    await a.call((self) => {
      b.from(self).ring();
      if (more) b.from(self).deposit(1);
    });
    expect((await listening).code).toBe("ROLLED_BACK");
    await a.drained();
    expect(await b.woken((self) => [self.heard, self.balance])).toEqual([0, more]);
  },
);

describe("while a field holds a promise", () => {
  const hold = (self) => void (self.pending = io());
  const release = (self) => void (self.pending = null);

  it("another call's message leaves, and settles", async () => {
    const [a, b] = [open(), open(Bank)];
    const holding = await paused(a, hold, release);
    const outcome = await a.call((self) => b.from(self).deposit(1).settled);
    expect([outcome, await holding.finish()]).toEqual([{ ok: true, result: 1 }, null]);
  });

  it("that call's own message waits with its other changes", async () => {
    const [a, b] = [open(), open(Bank)];
    const holding = await paused(a, (self) => hold(self, b.from(self).deposit(1)), release);
    expect([await a.stub.balance, await b.stub.log]).toEqual([0, []]);
    await holding.finish();
    await eventually(() => b.stub.log, [1]);
  });

  it("that call fails if it awaits its message, which could never leave", async () => {
    const [a, b] = [open(), open(Bank)];
    const pay = async (self) => {
      self.balance--;
      self.pending = b.from(self).deposit(1).settled;
      await self.pending;
      release(self);
    };
    expect((await failure(a.call(pay))).message).toMatch(/Account\.pending.*#private/);
    const left = await a.woken((self) => [self.balance, self.outbox.list()]);
    expect([left, await b.stub.log]).toEqual([[0, []], []]);
  });
});

it.each([
  [10, { ok: true, result: "x".repeat(10) }],
  [1000, "OUTCOME_UNKNOWN"],
  [100_000, "OUTCOME_UNKNOWN"],
])("never gives null for a result of %i bytes, if settled is read late", async (size, expected) => {
  const link = { is: "mute" };
  class Printer extends Bank {
    print(size) {
      this.log.push(size);
      return "x".repeat(size);
    }
  }
  const [a, b] = [open(), open(unreliable(Printer, link))];
  const outcome = await a.call(async (self) => {
    const sent = b.from(self).print(size);
    while (self.outbox.list()[0].attempts === 0) await io(5);
    link.is = "up";
    const outcome = await sent.settled;
    return outcome.ok ? outcome : outcome.error.code;
  });
  expect([outcome, await b.stub.log, await a.stub.failures]).toEqual([expected, [size], []]);
});

it.each<[string, (self, b) => unknown, RegExp]>([
  ["a promise", (self, b) => b.from(self).deposit(io()), /args\[0\]: it is a promise. Await it/],
  ["a URL", (self, b) => b.from(self).deposit(new URL("a:b")), /URL.*Send plain data/],
  ["a typed stub", (self, b) => self.outbox.to("SQLITE", b.stub), /an id, and not a stub/],
  ["a raw stub", (self) => self.outbox.to("SQLITE", self.env.SQLITE.getByName("b")), /not a stub/],
  ["a namespace", (self) => self.outbox.to(self.env.SQLITE, "b"), /Give the name .* as a string/],
])("says what to do when a send is given %s", async (_, send, advice) => {
  const [a, b] = [open(), open(Bank)];
  expect((await failure(a.call((self) => void send(self, b)))).message).toMatch(advice);
  expect(await a.woken((self) => self.outbox.list())).toEqual([]);
});

describe("a message in one of the platform's own transactions", () => {
  const no = () => {
    throw new Error("No");
  };

  it.each<[string, (self, work) => unknown]>([
    ["transactionSync", (self, work) => self.storage.transactionSync(() => no(work()))],
    ["transaction", (self, work) => self.storage.transaction(async () => no(work(), await io()))],
    ["rollback()", (self, work) => self.storage.transaction(async (txn) => txn.rollback(work()))],
    [
      "a transaction that had stored it",
      (self, work) => self.storage.transaction(async () => no(await self.transaction(work))),
    ],
  ])("is taken back with the SQL by %s", async (_, undone) => {
    const [a, b] = [open(), open(Bank)];
    const left = await a.call(async (self) => {
      const { sql } = self.storage;
      sql.exec("create table paid (n)");
      const pay = (n) => {
        sql.exec("insert into paid values (?)", n);
        return b.from(self).deposit(n).reply("paid");
      };
      let sent;
      pay(1);
      await (async () => undone(self, () => void (sent = pay(2))))().catch(() => {});
      self.storage.transactionSync(() => pay(3));
      return [(await sent.settled).error?.code, sql.exec("select n from paid").toArray()];
    });
    expect(left).toEqual(["ROLLED_BACK", [{ n: 1 }, { n: 3 }]]);
    await a.idle();
    expect([await b.stub.log, await a.woken((self) => self.outcomes)]).toEqual([
      [1, 3],
      [[1], [4]],
    ]);
  });
});

it("reports nothing when a message destroys its receiver, and the reply its sender", async () => {
  const [logged, reports] = [loggedErrors(), []];
  class Leaver extends Account {
    static options = { report: (error) => reports.push(error) };
    async leave() {
      await this.destroy();
    }
  }
  const [a, b] = [open(Leaver), open(Leaver)];
  await b.stub.deposit(1);
  const outcome = await a.call((self) => b.from(self).leave().reply("leave").settled);
  await a.idle();
  expect([outcome.ok, await a.rows(), await b.woken((self) => self.log)]).toEqual([
    true,
    new Map(),
    [],
  ]);
  expect([reports, logged]).toEqual([[], []]);
});
