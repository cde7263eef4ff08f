import { HyperMap, registerClass } from "hyper-durable";
import { describe, expect, it, vi } from "vitest";
import { loggedErrors } from "../../room/support.js";
import { BACKENDS, failure, io } from "../../support/objects.js";
import { Open, paused, records, spawnOpen } from "../../support/open.js";

class Tally {
  marks: unknown[] = [];
}
registerClass(Tally, {
  name: "Tally",
  encode: ({ marks }) => marks,
  decode: (marks) => Object.assign(new Tally(), { marks }),
});

class Bank extends Open {
  from = 100;
  to = 0;
  other = 0;
  pending: any = null;
  credit() {
    this.to += 10;
  }
}

const link = () => new URL("https://example.com");
const no = () => {
  throw new Error("no");
};
const debit = (self) => {
  self.from -= 10;
  self.pending = io();
};
const credit = (self) => {
  self.pending = null;
  self.credit();
};
const balances = ({ from, to, other }) => [from, to, other];

describe.each(BACKENDS)("a transfer that waits with a promise in a field, on %s", (backend) => {
  it.each<[string, (object) => Promise<unknown>, number]>([
    ["a read of the field that it changed", ({ stub }) => stub.from, 0],
    ["a method that reads it", ({ call }) => call((self) => self.from), 0],
    ["an async one", ({ call }) => call((self) => io().then(() => self.from)), 0],
    ["a raw one", ({ callRaw }) => callRaw((self) => self.from), 0],
    ["a write to another field", ({ call }) => call((self) => self.other++), 1],
    ["an async one", ({ call }) => call(async (self) => self.other++), 1],
    ["a bad value elsewhere", ({ call }) => failure(call((self) => (self.other = link()))), 0],
  ])("goes through beside %s", async (_, meanwhile, other) => {
    const object = spawnOpen(Bank, backend);
    const transfer = await paused(object, debit, credit);
    await meanwhile(object);
    await transfer.finish();
    expect(await object.woken(balances)).toEqual([90, 10, other]);
  });

  it("has none of it stored by a neighbour's write", async () => {
    const object = spawnOpen(Bank, backend);
    const transfer = await paused(object, debit, (self) => self.ctx.abort());
    await object.call((self) => self.other++);
    await failure(transfer.finish());
    expect(await object.call(balances)).toEqual([100, 0, 1]);
  });

  it.each<[string, (object) => Promise<unknown>]>([
    ["changes the same field", ({ call }) => call((self) => self.from++)],
    ["stores what it read there", ({ call }) => call((self) => (self.other = self.from))],
    ["writes after an await", ({ call }) => call((self) => io().then(() => self.other++))],
    ["writes over raw RPC", ({ callRaw }) => callRaw((self) => self.other++)],
  ])("is undone whole, its later part too, if another call %s", async (_, meanwhile) => {
    const object = spawnOpen(Bank, backend);
    const transfer = await paused(object, debit, credit);
    await expect(meanwhile(object)).rejects.toThrow(/may have undone/);
    expect((await failure(transfer.finish())).message).toMatch(/Bank\.pending/);
    expect(await object.woken(balances)).toEqual([100, 0, 0]);
  });

  it("is undone whole if the call that began it does not wait for it", async () => {
    const { call, numbered, woken } = spawnOpen(Bank, backend);
    const done = vi.fn();
    const transfer = numbered(async (self) => {
      debit(self);
      await io(5);
      credit(self);
    });
    await failure(call((self) => void self.run(transfer).then(done)));
    await vi.waitFor(() => expect(done).toHaveBeenCalled());
    expect(await woken(balances)).toEqual([100, 0, 0]);
  });

  it("lets calls that do not wait go on once it is undone", async () => {
    const object = spawnOpen(Bank, backend);
    const transfer = await paused(object, debit, credit);
    await failure(object.call((self) => self.from++));
    await object.call((self) => self.other++);
    await failure(transfer.finish());
    expect(await object.woken(balances)).toEqual([100, 0, 1]);
  });

  it("resets the object rather than store what may be its later part", async () => {
    loggedErrors();
    const object = spawnOpen(Bank, backend);
    const transfer = await paused(object, debit, credit);
    await failure(object.call((self) => self.from++));
    const sound = await paused(object, () => {});
    expect((await failure(transfer.finish())).durableObjectReset).toBe(true);
    await failure(sound.finish());
    expect(await object.call(balances)).toEqual([100, 0, 0]);
  });
});

describe("a bad value that is stored after an await", () => {
  class Shelves extends Open {
    n = 0;
    dict: any = { first: 1, inner: { deep: [1] } };
    list: any[] = [1, 2];
    map = new Map<string, unknown>([["a", 1]]);
    set = new Set<unknown>([1]);
    paged = records(2000);
    entries = new HyperMap<string, any>([["a", {}]]);
  }

  it.each<[string, (self) => unknown]>([
    ["a new key", (self) => (self.dict.k = link())],
    ["a key that sorts first", (self) => (self.dict[0] = link())],
    ["an old key", (self) => (self.dict.first = link())],
    ["an object's place", (self) => (self.dict.inner = { url: link() })],
    ["the start of a list", (self) => self.list.unshift(link())],
    ["an index", (self) => (self.list[0] = link())],
    ["a Map", (self) => self.map.set("k", link())],
    ["a Set", (self) => self.set.add(link())],
    ["a paged list's record", (self) => (self.paged[1500].url = link())],
    ["a HyperMap", (self) => self.entries.set("k", link())],
    ["its entry", (self) => (self.entries.get("a").url = link())],
    ["two fields", (self) => (self.dict.k = self.list[2] = link())],
  ])("in %s fails its own call alone", async (_, spoil) => {
    const object = spawnOpen(Shelves);
    const waiting = await paused(
      object,
      () => {},
      (self) => ++self.n,
    );
    const spoiling = object.call((self) => io().then(() => void spoil(self)));
    expect((await failure(spoiling)).code).toBe("UNSTORABLE");
    expect([await waiting.finish(), await object.woken((self) => self.n)]).toEqual([1, 1]);
  });

  it.each<[string, (held) => unknown]>([
    ["adds", ({ dict }) => (dict.mine = 1)],
    ["deletes", ({ dict }) => delete dict.first],
    ["edits what is replaced", ({ dict }) => dict.inner.deep.push(2)],
    ["edits an entry", ({ entry }) => (entry.mine = 1)],
  ])("fails a call too that %s in the same moment", async (_, change) => {
    const object = spawnOpen(Shelves);
    let held;
    const waiting = await paused(object, ({ dict, entries }) => {
      held = { dict, entry: entries.get("a") };
    });
    const spoil = (self) => {
      change(held);
      self.dict.inner = link();
    };
    await failure(object.call((self) => io().then(() => spoil(self))));
    expect((await failure(waiting.finish())).code).toBe("OUTCOME_UNKNOWN");
  });

  it.each([16, 100])(
    "takes with it a change from %i awaits before, with no I/O",
    async (awaits) => {
      const { call, woken } = spawnOpen(Shelves);
      const body = async (self) => {
        self.n++;
        for (let left = awaits; left > 0; left--) await null;
        self.list.push(link());
      };
      await failure(call(body));
      expect(await woken((self) => self.n)).toBe(0);
    },
  );
});

describe("a rollback", () => {
  class Till extends Open {
    static options = { frozen: ["archive", "index"] };
    tally = new Tally();
    tallies = new HyperMap([["a", new Tally()]]);
    drafts = [{ text: "a" }];
    archive: unknown[] = [];
    index = new HyperMap();
  }
  const places: [string, (self) => Tally][] = [
    ["a field", (self) => self.tally],
    ["a HyperMap", (self) => self.tallies.get("a")],
  ];

  it.each(places)(
    "fails a call that changes an instance which it replaced in %s",
    async (_, find) => {
      const object = spawnOpen(Till);
      const rollBack = (self) => self.transaction(() => no(find(self).marks.push("undone")));
      // The pool's runtime stalls a transaction behind a timer, so this call waits for a promise.
      let wake;
      const hold = (change) =>
        object.call(async (self) => {
          const held = find(self);
          await new Promise((resolve) => (wake = resolve));
          change(held, self);
        });
      for (const [change, outcome] of [
        [(held) => held.marks.push("lost"), "ROLLED_BACK"],
        [(_, self) => find(self).marks.push("kept"), "stored"],
      ]) {
        wake = undefined;
        const holding = hold(change).then(
          () => "stored",
          ({ code }) => code,
        );
        await vi.waitFor(() => expect(wake).toBeDefined());
        await failure(object.call(rollBack));
        await object.call(() => void wake());
        expect(await holding).toBe(outcome);
      }
      expect(await object.woken((self) => find(self).marks)).toEqual(["kept"]);
    },
  );

  it.each<[string, (self) => unknown]>([
    ["list", (self) => self.archive.push(self.drafts.pop())],
    ["HyperMap", (self) => void self.index.set("a", self.drafts.pop())],
  ])("gives back unfrozen a record that was moved to a frozen %s", async (_, move) => {
    const { stub, numbered, call, woken } = spawnOpen(Till);
    const steps = (b) => [b.run(numbered(move)), b.run(numbered(no))];
    await failure(stub.$batch(steps, { atomic: true }));
    await call((self) => (self.drafts[0].text = "edited"));
    expect(await woken((self) => self.drafts)).toEqual([{ text: "edited" }]);
    const isFrozenAfter = async (self) => {
      const [draft] = self.drafts;
      await self.transaction(() => move(self));
      await io();
      return Object.isFrozen(draft);
    };
    expect(await call(isFrozenAfter)).toBe(true);
  });

  it("of the platform's own transaction leaves a HyperMap's changes to be written again", async () => {
    const { call, woken } = spawnOpen(Till);
    await call(() => {});
    const attempt = (self) =>
      self.storage.transaction(async () => {
        self.index.set("a", 1).set("b", 2).delete("b");
        self.tallies.delete("a");
        await self.persist();
        await self.persist();
        no();
      });
    await failure(call(attempt));
    const sizes = ({ index, tallies }) => [[...index], index.size, [...tallies], tallies.size];
    expect(await woken(sizes)).toEqual([[["a", 1]], 1, [], 0]);
  });
});

describe("a call under $retry that crashes runs again", () => {
  const crashOnce = (body) => {
    let lives = 1;
    return (self) =>
      body(self, async () => {
        await io();
        if (lives-- > 0) self.ctx.abort();
      });
  };

  it.each(["a new object", "an object with a new field"])(
    "in the first transaction of %s",
    async (kind) => {
      const { stub, numbered, deploy } = spawnOpen(kind === "a new object" ? Bank : Open);
      if (kind !== "a new object") await stub.setTo(0).then(() => deploy(Bank));
      const body = crashOnce((self, crash) => self.transaction(() => crash(self.credit())));
      await stub.$retry({ baseDelayMs: 1 }).run(numbered(body));
      expect(await stub.to).toBe(10);
    },
  );

  it.each<[string, boolean]>([
    ["with one as (select 1) select * from one", true],
    ["-- how many\nselect count(*) from t", true],
    ["/* all */ select * from t; select ';'", true],
    ["pragma table_info(t)", true],
    ["create table if not exists t (n)", true],
    ["update t set n = 2 where n = 5", true],
    ["with one as (select 1) insert into t select * from one", false],
    ["-- add\ninsert into t values (2) returning n", false],
    ["insert into t values (2); select 1", false],
    ["create table u (n); select 1", false],
    ["delete from t", false],
    ["drop table t", false],
    ["alter table t add column m", false],
    ["alter table t rename to u", false],
    ["create index i on t (n)", false],
    ["create view v as select 1", false],
    ["drop view old", false],
    ["insert into words values ('a')", false],
  ])("after %j: %s", async (query, runsAgain) => {
    const { stub, numbered, call } = spawnOpen(Bank);
    const setUp = `create table t (n); insert into t values (1); create view old as select 1;
      create virtual table words using fts5(word)`;
    await call((self) => void self.storage.sql.exec(setUp));
    const body = crashOnce(async (self, crash) => {
      self.storage.sql.exec(query).toArray();
      await self.storage.sync();
      await crash();
    });
    const outcome = stub.$retry({ baseDelayMs: 1 }).run(numbered(body));
    expect(await outcome.catch(({ code }) => code)).toBe(runsAgain ? null : "OUTCOME_UNKNOWN");
  });
});
