import { HyperMap } from "hyper-durable";
import { describe, expect, it, vi } from "vitest";
import { failure, io } from "../../support/objects.js";
import { Open, records, spawnOpen } from "../../support/open.js";

class Bank extends Open {
  total = 0;
  rows = records(1000);
  users = new HyperMap([["a", { n: 0 }]]);
  onStart() {
    this.storage.sql.exec("create table if not exists log (n)");
  }
  async changeAll() {
    this.total++;
    this.rows.shift().qty++;
    this.added = true;
    this.users.set("b", { n: 1 }).get("a").n++;
    await io();
    this.storage.sql.exec("insert into log values (1)");
    await this.storage.put("key", 1);
    await this.storage.setAlarm(4e12);
  }
  async all() {
    const { storage } = this;
    const log = storage.sql.exec("select * from log").toArray().length;
    const fields = [this.total, this.rows.length, this.rows[0].qty, this.added, this.users.list()];
    return [...fields, log, await storage.get("key"), await storage.getAlarm()];
  }
}

const BEFORE = [0, 1000, 1, undefined, new Map([["a", { n: 0 }]]), 0, undefined, null];
const AFTER = [
  1,
  999,
  1,
  true,
  new Map([
    ["a", { n: 1 }],
    ["b", { n: 1 }],
  ]),
  1,
  1,
  4e12,
];
const no = () => {
  throw new Error("no");
};
const all = (self) => self.all();

describe("transaction", () => {
  it("keeps everything when it succeeds, and returns a promise for a synchronous function", async () => {
    const { call, woken } = spawnOpen(Bank);
    expect(await call((self) => self.transaction(() => 5).then((five) => five + 1))).toBe(6);
    await call((self) => self.transaction(() => self.changeAll()));
    expect(await woken(all)).toEqual(AFTER);
  });

  it.each<[string, (self: any) => unknown]>([
    ["throws", no],
    [
      "throws after an inner transaction",
      (self) => self.transaction(() => self.users.clear()).then(no),
    ],
    ["leaves what cannot be stored", (self) => self.rows.push(no)],
    [
      "swallows a failed commit",
      (self) => self.rows.push(no) && self.storage.list().catch(() => {}),
    ],
  ])("takes everything back when it %s, and references stay valid", async (_, end) => {
    const { call, woken } = spawnOpen(Bank);
    await call(async (self) => {
      const [row, user] = [self.rows[0], self.users.get("a")];
      await expect(
        self.transaction(() => self.changeAll().then(() => end(self))),
      ).rejects.toThrow();
      expect(await self.all()).toEqual(BEFORE);
      expect(self.rows[0]).toBe(row);
      expect(self.users.get("a")).toBe(user);
    });
    expect(await woken(all)).toEqual(BEFORE);
    await call((self) => self.changeAll());
    expect(await woken(all)).toEqual(AFTER);
  });

  it("takes back an inner transaction alone", async () => {
    const { call, woken } = spawnOpen(Bank);
    await call((self) =>
      self.transaction(async () => {
        await self.changeAll();
        await self.transaction(() => self.changeAll().then(no)).catch(() => {});
      }),
    );
    expect(await woken(all)).toEqual(AFTER);
  });

  it("hides its work from other calls, and loses none of theirs", async () => {
    const { call, stub, woken } = spawnOpen(Bank);
    // The pool's runtime stalls a timer inside a transaction behind one outside, so the neighbour
    // waits on another object.
    const other = spawnOpen();
    const elsewhere = () => other.raw().__hyper("set", "n", [1]);
    let stage = "waiting";
    const neighbour = call(async (self) => {
      const { rows } = self;
      await elsewhere();
      rows[999].qty = 7;
      stage = "changed";
      const seen = new Set();
      while (stage !== "over") seen.add(await elsewhere().then(() => self.total));
      return seen;
    });
    await vi.waitFor(() => expect(stage).toBe("changed"));
    const slowly = (self) => self.changeAll().then(() => io(30));
    const failing = failure(call((self) => self.transaction(() => slowly(self).then(no))));
    const [total] = await Promise.all([io(10).then(() => stub.total), failing]);
    stage = "over";
    expect([total, await neighbour]).toEqual([0, new Set([0])]);
    expect(await woken((self) => self.rows[999].qty)).toBe(7);
  });

  it("runs two that start together one after the other", async () => {
    const { call, woken } = spawnOpen(Bank);
    const add = (self, n) => io().then(() => (self.total += n));
    await call((self) =>
      Promise.allSettled([
        self.transaction(() => add(self, 1).then(no)),
        self.transaction(() => add(self, 10)),
      ]),
    );
    expect(await woken((self) => self.total)).toBe(10);
  });

  it("fails a call that it woke and then rolled back", async () => {
    const { call } = spawnOpen(Bank);
    let wake;
    const woken = failure(
      call((self) => new Promise((resolve) => (wake = resolve)).then(() => self.total++)),
    );
    await failure(call((self) => self.transaction(() => io(5, wake()).then(no))));
    expect((await woken).code).toBe("ROLLED_BACK");
  });

  it("fails a raw call that it woke in the same way", async () => {
    const { call, callRaw } = spawnOpen(Bank);
    let wake;
    const woken = callRaw((self) =>
      new Promise((resolve) => (wake = resolve)).then(() => self.total++),
    ).catch(String);
    await vi.waitFor(() => expect(wake).toBeDefined());
    await failure(call((self) => self.transaction(() => io(5, wake()).then(no))));
    expect(await woken).toMatch(/rolled back/);
  });

  it("takes back an inner transaction that was still queued when it threw", async () => {
    const { call, woken } = spawnOpen(Bank);
    const both = (self) =>
      Promise.all([self.transaction(no), self.transaction(() => self.changeAll())]);
    await failure(call((self) => self.transaction(() => both(self))));
    expect(await woken(all)).toEqual(BEFORE);
  });

  it("refuses destroy, reset and deleteAll", async () => {
    const { call, woken } = spawnOpen(Bank);
    for (const wipe of [(s) => s.destroy(), (s) => s.reset(), (s) => s.storage.deleteAll()]) {
      expect((await failure(call((self) => self.transaction(() => wipe(self))))).code).toBe(
        "IN_TRANSACTION",
      );
      expect((await failure(call((self) => self.storage.transaction(() => wipe(self))))).code).toBe(
        "IN_TRANSACTION",
      );
    }
    expect(await woken(all)).toEqual(BEFORE);
  });

  it("stores nothing if the object dies inside it", async () => {
    const { call, stub } = spawnOpen(Bank);
    await stub.total;
    await failure(
      call((self) => self.transaction(() => self.changeAll().then(() => self.ctx.abort()))),
    );
    expect(await stub.all()).toEqual(BEFORE);
  });

  it("says that it needs SQLite", async () => {
    const { call } = spawnOpen(Open, "KEY_VALUE");
    expect((await failure(call((self) => self.transaction(() => {})))).message).toMatch(
      /new_sqlite_classes/,
    );
  });
});

describe("branches that run side by side in a transaction", () => {
  function branches(self) {
    const failing = io().then(() => {
      throw new Error("No");
    });
    return [failing, failing.catch(() => io()).then(() => self.total++)];
  }

  it("are all taken back if it waits for every one", async () => {
    const { call, woken } = spawnOpen(Bank);
    const safely = (self) =>
      self.transaction(async () => {
        const work = branches(self);
        await Promise.allSettled(work);
        return await Promise.all(work);
      });
    expect((await failure(call(safely))).message).toBe("No");
    expect(await woken((self) => self.total)).toBe(0);
  });

  it("outlive the rollback under Promise.all alone, as the manual warns", async () => {
    const { call, woken } = spawnOpen(Bank);
    await call(async (self) => {
      let work;
      await self.transaction(() => Promise.all((work = branches(self)))).catch(() => {});
      await Promise.allSettled(work);
    });
    expect(await woken((self) => self.total)).toBe(1);
  });
});
