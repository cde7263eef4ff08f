import { HyperMap, registerClass } from "hyper-durable";
import { Outbox } from "hyper-durable/outbox";
import { HyperRoom } from "hyper-durable/room";
import { Scheduler } from "hyper-durable/schedule";
import { expect, it } from "vitest";
import { loggedErrors, spawnRoom } from "../room/support.js";
import { io } from "../support/objects.js";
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
