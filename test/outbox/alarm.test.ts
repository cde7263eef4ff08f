import { HyperRoom } from "hyper-durable/room";
import { Scheduler } from "hyper-durable/schedule";
import { expect, it } from "vitest";
import { loggedErrors } from "../room/support.js";
import { BACKENDS } from "../support/objects.js";
import { Account, Bank, eventually, open, unreliable } from "./support.js";

class Waker extends Bank {
  async alarm(info) {
    this.log.push(["alarm", info.retryCount, await this.storage.getAlarm()]);
    if (this.balance-- > 0) throw new Error("Not yet");
  }
}

class Busy extends Waker {
  jobs: any = new Scheduler(this);
}

const platformAlarm = (object) => object.onDisk((storage) => storage.getAlarm());

it("serves a job, a message and the class's own alarm, each at its time", async () => {
  const link = { is: "down" };
  class All extends Account {
    jobs: any = new Scheduler(this);
    alarm() {
      this.log.push("alarm");
    }
  }
  const [a, b] = [open(All), open(unreliable(Bank, link))];
  const at = Date.now() + 600;
  await a.call(async (self) => {
    b.from(self).deposit(1);
    await self.storage.setAlarm(at);
    self.jobs.set("early", { in: 50 }, "deposit", 2);
    self.jobs.set("late", { in: 1200 }, "deposit", 3);
  });
  expect(await a.stub.$storage.getAlarm()).toBe(at);
  link.is = "up";
  await eventually(async () => [await a.stub.log, await b.stub.log], [[2, "alarm", 3], [1]]);
  await eventually(() => platformAlarm(a), null);
});

it.each(BACKENDS)("deletes and rolls back the class's own alarm alone on %s", async (backend) => {
  const a = open(Busy, backend);
  await a.call((self) => self.jobs.set("job", { at: new Date(4e12) }, "deposit", 1));
  await a.stub.$storage.setAlarm(3e12);
  await a.call((self) =>
    self.storage.transaction(async (txn) => {
      await txn.setAlarm(2e12);
      txn.rollback();
    }),
  );
  expect([await a.stub.$storage.getAlarm(), await platformAlarm(a)]).toEqual([3e12, 3e12]);
  await a.stub.$storage.deleteAlarm();
  expect([await a.stub.$storage.getAlarm(), await platformAlarm(a)]).toEqual([null, 4e12]);
});

it("retries an alarm() that throws, while jobs go on", async () => {
  loggedErrors();
  const a = open(Busy);
  await a.call((self) => {
    self.balance = 1;
    self.jobs.set("job", { in: 500 }, "slowly", 0);
    return self.storage.setAlarm(Date.now());
  });
  await eventually(() => a.stub.log, [["alarm", 0, null], "begun", 0, ["alarm", 1, null]]);
});

it.each(["a call", "that alarm"])(
  "keeps an alarm from before it was shared, woken by %s",
  async (by) => {
    const a = open(Waker);
    const at = Date.now() + 500;
    await a.stub.$storage.setAlarm(at);
    await a.deploy(
      class extends Busy {
        onStart() {
          this.jobs.set("job", { every: 1e9 }, "deposit", 1);
        }
        alarm(info) {
          rings.push(Date.now());
          return super.alarm(info);
        }
      },
    );
    const rings = [];
    if (by === "a call") expect(await a.stub.$storage.getAlarm()).toBe(at);
    await eventually(() => rings.map((time) => time >= at), [true]);
  },
);

it("rings a room's onAlarm beside its jobs", async () => {
  class Room extends HyperRoom {
    rings = 0;
    jobs = new Scheduler(this);
    onAlarm() {
      this.rings++;
    }
  }
  const { stub } = open(Room);
  await stub.$storage.setAlarm(Date.now());
  await eventually(() => stub.rings, 1);
});
