import fc from "fast-check";
import { HyperMap, LIMITS } from "hyper-durable";
import { describe, expect, it, vi } from "vitest";
import { failure, io } from "../support/objects.js";
import { Open, records, spawnOpen } from "../support/open.js";

class Site extends Open {
  users = new HyperMap<string, any>();
}

const entryKeys = (rows) => [...rows.keys()].filter((key) => key.startsWith("__hyper:map:"));
const fill = (count) => (self) => {
  for (let at = 0; at < count; at++) self.users.set(String(at).padStart(5, "0"), { visits: at });
};

describe("HyperMap", () => {
  it("has Map's API, before and after its changes are stored", async () => {
    const { call, woken } = spawnOpen(Site);
    await call(({ users }) => void users.set("b", 2).set("d", 4).set("gone", 0));
    const check = ({ users }) => {
      const visited = [];
      users.forEach((value, key) => void visited.push([key, value]));
      expect(visited).toEqual([
        ["", 0],
        ["a", undefined],
        ["b", 20],
        ["c", 3],
        ["d", 4],
      ]);
      expect([[...users], [...users.keys()], [...users.values()]]).toEqual([
        visited,
        ["", "a", "b", "c", "d"],
        [0, undefined, 20, 3, 4],
      ]);
      expect([
        users.size,
        users.has("a"),
        users.has("gone"),
        users.get("gone"),
        users.delete("gone"),
      ]).toEqual([5, true, false, undefined, false]);
    };
    await woken((self) => {
      expect(self.users.set("c", 3).set("a", undefined).set("b", 20).delete("gone")).toBe(true);
      expect([self.users.getOrInsert("", 0), self.users.getOrInsert("d", 9)]).toEqual([0, 4]);
      check(self);
    });
    await woken(check);
  });

  it("lists ranges in code point order, across reads and unsaved changes", async () => {
    const { call, woken } = spawnOpen(Site);
    await call(fill(200));
    await woken(({ users }) => {
      users.set("00100x", 1).set("😀", 1).set("\uffff", 1).delete("00101");
      const keys = (options) => [...users.list(options).keys()];
      expect(keys({ start: "00100", limit: 3 })).toEqual(["00100", "00100x", "00102"]);
      expect(keys({ end: "00102", limit: 2, reverse: true })).toEqual(["00100x", "00100"]);
      expect(keys({ prefix: "0019", start: "00198" })).toEqual(["00198", "00199"]);
      expect(keys({ start: "a" })).toEqual(["\uffff", "😀"]);
      expect([keys({ limit: 0 }), keys({ start: "b", end: "a" })]).toEqual([[], []]);
      expect(keys({ reverse: true })).toEqual(keys({}).reverse());
      expect(keys({})).toHaveLength(202);
      expect(keys({ startAfter: "00100", limit: 2 })).toEqual(["00100x", "00102"]);
      expect(keys({ startAfter: "00199", reverse: true })).toEqual(["😀", "\uffff"]);
      expect(keys({ startAfter: null, limit: 1 })).toEqual(["00000"]);
      expect(() => users.list({ startAfter: 1 })).toThrow(/bound of list/);
      expect(() => users.list({ limit: -1 })).toThrow(/limit/);
    });
  });

  it("writes exactly one row for an edit, and none for a read", async () => {
    const { call, rowsWritten, evict, woken } = spawnOpen(Site);
    await call(fill(1000));
    await evict();
    expect(await rowsWritten(() => call(({ users }) => users.get("00500").visits++))).toBe(1);
    expect(await rowsWritten(() => call(({ users }) => [...users].length))).toBe(0);
    expect(await woken(({ users }) => users.get("00500"))).toEqual({ visits: 501 });
  });

  it("tracks an entry until the running calls end, however many others pass", async () => {
    const { call, woken } = spawnOpen(Site);
    await call(fill(3000));
    let passed = false;
    let user;
    const slow = call(async ({ users }) => {
      user = users.get("00001");
      while (!passed) await io();
      user.visits = -1;
    });
    for (let at = 0; at < 3; at++) await call(({ users }) => [...users].length);
    passed = true;
    await slow;
    expect(await call(({ users }) => users.get("00001") === user)).toBe(false);
    expect(await woken(({ users }) => users.get("00001"))).toEqual({ visits: -1 });
  });

  it("lets go of large entries while calls keep overlapping", async () => {
    const { call } = spawnOpen(Site);
    for (let at = 0; at < 40; at++)
      await call(({ users }) => void users.set(`${at}`, ["x".repeat(900_000)]));
    let started = -1;
    const read = (at) =>
      call(async ({ users }) => {
        started = at;
        const { length } = users.get(`${at}`);
        while (started === at && at < 39) await io();
        return length;
      });
    let previous = read(0);
    for (let at = 1; at < 40; at++) {
      const next = read(at);
      expect(await previous).toBe(1);
      previous = next;
    }
    expect(await previous).toBe(1);
  });

  it("gives current entries through an iterator that outlives its call", async () => {
    const { call } = spawnOpen(Site);
    await call(fill(3));
    let entries;
    await call(({ users }) => void (entries = users.values()).next());
    await call(({ users }) => users.delete("00001") && users.get("00002").visits++);
    expect(await call(() => [...entries])).toEqual([{ visits: 3 }]);
  });

  it("saves edits made while iterating, and from a timer", async () => {
    const { call, woken, rows } = spawnOpen(Site);
    await call(fill(150));
    await woken(({ users }) => {
      for (const [key, user] of users) user.visits % 2 ? users.delete(key) : user.visits++;
    });
    const done = vi.fn();
    await call(({ users }) => void setTimeout(() => done(users.get("00000").visits++), 1));
    await vi.waitFor(() => expect(done).toHaveBeenCalled());
    expect(entryKeys(await rows())).toHaveLength(75);
    expect(await woken(({ users }) => [users.size, ...users.list({ limit: 2 }).values()])).toEqual([
      75,
      { visits: 2 },
      { visits: 3 },
    ]);
  });

  it("leaves no rows after clear, replacement or delete", async () => {
    const { call, rows, stub } = spawnOpen(Site);
    for (const empty of [
      (s) => s.users.clear(),
      (s) => Object.assign(s, { users: new HyperMap() }),
      (s) => delete s.users,
    ]) {
      await call(fill(100));
      expect(entryKeys(await rows())).toHaveLength(100);
      await call((self) => void empty(self));
      expect(entryKeys(await rows())).toEqual([]);
      expect(await stub.users).toEqual(new Map());
    }
  });

  it("takes over the data of a Map field", async () => {
    const { stub, deploy, rows, call } = spawnOpen();
    const users = new Map(records(2000).map((record) => [record.name, record]));
    await stub.setUsers(users);
    await deploy(Site);
    await failure(call((self) => void self.users.set("bad", () => {})));
    expect(await call((self) => self.users instanceof HyperMap && self.users.size)).toBe(2000);
    const stored = await rows();
    expect([entryKeys(stored).length, stored.size]).toEqual([2000, 2003]);
    expect(await stub.users).toEqual(users);
  });

  it("says so when the stored value cannot become a HyperMap", async () => {
    const { stub, deploy, rows } = spawnOpen();
    await stub.setUsers(new Map([[1, 2]]));
    await deploy(Site);
    expect((await failure(stub.users)).message).toMatch(/Site\.users.*string keys.*migration/);
    expect((await rows()).get("users")).toEqual(new Map([[1, 2]]));
  });

  it("is a Map through a stub, up to a size", async () => {
    const { stub, call, woken } = spawnOpen(Site);
    const users = new Map([["a", { visits: 1 }]]);
    expect(await stub.setUsers(users)).toEqual(users);
    expect([await stub.users, await stub.toObject(), await call((self) => self.users)]).toEqual([
      users,
      { users },
      users,
    ]);
    expect(await woken((self) => self.users instanceof HyperMap)).toBe(true);
    await call(fill(LIMITS.mapReadEntries));
    expect(await failure(stub.users)).toMatchObject({
      code: "TOO_LARGE",
      message: expect.stringContaining("list()"),
    });
  });

  it.each<[string, (self: any) => unknown, RegExp]>([
    ["an unstorable value", (s) => s.users.set("x", { fn() {} }), /Site\.users\.get\("x"\)\.fn/],
    ["a large entry", (s) => s.users.set("x", "x".repeat(LIMITS.entryBytes)), /an entry holds/],
    ["one map in two fields", (s) => Object.assign(s, { twin: s.users }), /another field/],
    ["a plain object in its place", (s) => Object.assign(s, { users: {} }), /must hold a HyperMap/],
    ["a nested map", (s) => Object.assign(s, { box: [new HyperMap()] }), /box\[0\].*HyperMap/],
  ])("refuses %s and goes back to the last commit", async (_, spoil, message) => {
    const { call, woken } = spawnOpen(Site);
    await call(fill(2));
    const attempt = (self) => {
      self.users.get("00000").visits++;
      self.users.clear();
      spoil(self);
    };
    expect((await failure(call(attempt))).message).toMatch(message);
    const entries = ({ users }) => [users.size, ...users.values()];
    for (const read of [call, woken])
      expect(await read(entries)).toEqual([2, { visits: 0 }, { visits: 1 }]);
  });

  it("refuses bad keys, a deleted map and the constructor's own reference", async () => {
    const { call, stub } = spawnOpen(
      class extends Site {
        #kept = this.users;
        wrong() {
          this.#kept.set("a", 1);
        }
      },
    );
    await call(async (self) => {
      const { users } = self;
      for (const key of [1, "\ud800", "k".repeat(513)])
        expect(() => users.set(key, 1)).toThrow(/key/);
      expect(() => Object.assign(users, { a: 1 })).toThrow(TypeError);
      self.users = new HyperMap();
      await self.persist();
      expect(() => users.set("a", 1)).toThrow(/was deleted/);
    });
    expect((await failure(stub.wrong())).message).toMatch(/onStart/);
  });

  it("refuses to track more than fits in memory", async () => {
    const { call } = spawnOpen(Site);
    await call(({ users }) => {
      for (let at = 0; at < 30; at++) users.set(`${at}`, ["x".repeat(900_000)]);
    });
    expect((await failure(call(({ users }) => [...users].length))).message).toMatch(/list\(\)/);
    expect(
      await call(({ users }) => [[...users.keys()].length, users.list({ limit: 20 }).size]),
    ).toEqual([30, 20]);
  });

  it("starts from a default's entries, also after reset", async () => {
    const { stub, call, rows } = spawnOpen(
      class extends Open {
        users = new HyperMap([["root", { visits: 0 }]]);
      },
    );
    await call(({ users }) => users.set("a", {}).get("root").visits++);
    await stub.reset();
    expect(await stub.users).toEqual(new Map([["root", { visits: 0 }]]));
    expect((await rows()).size).toBe(0);
    await stub.reset();
    await call(({ users }) => users.get("root").visits++);
    expect(entryKeys(await rows())).toHaveLength(1);
    expect(await stub.users).toEqual(new Map([["root", { visits: 1 }]]));
  });

  it("says that it needs SQLite", async () => {
    expect((await failure(spawnOpen(Site, "KEY_VALUE").stub.users)).message).toMatch(
      /Site\.users.*new_sqlite_classes/,
    );
  });
});

it("names an option of list() that it does not have", async () => {
  const { call } = spawnOpen(Site);
  await call(fill(3));
  const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
  expect(await call(({ users }) => users.list({ offset: 1, limit: 2 }).size)).toBe(2);
  expect(warn.mock.calls).toEqual([[expect.stringMatching(/ignores "offset".*startAfter/)]]);
  warn.mockRestore();
});

describe.each(["keys", "values", "entries"])("a loop over %s() that waits", (how) => {
  /** Loops over the 100 users, and runs `disturb` at the first. Gives how many it saw. */
  const loop = (disturb) => async (self) => {
    let seen = 0;
    for (const _ of self.users[how]()) {
      if (seen++ === 0) await disturb(self);
      await io();
    }
    return seen;
  };
  const filled = async () => {
    const site = spawnOpen(Site);
    await site.call(fill(100));
    await site.evict();
    return site;
  };
  const undone = (self, work) =>
    self
      .transaction(async () => {
        await work();
        await self.persist();
        throw new Error("Undo");
      })
      .catch(() => {});

  it.each<[string, (self: any) => unknown]>([
    ["it replaces the map", (self) => void (self.users = new HyperMap())],
    ["it deletes the field", (self) => delete self.users],
    ["the object is reset", (self) => self.reset()],
    ["the object is destroyed", (self) => self.destroy()],
  ])("throws if %s", async (_, disturb) => {
    const { call } = await filled();
    expect((await failure(call(loop(disturb)))).message).toMatch(/deleted from Site\.users/);
  });

  it("throws if the map was swapped for an empty one just before", async () => {
    const { call } = await filled();
    const swap = async (self) => {
      const batch = self.users;
      self.users = new HyperMap();
      for (const _ of batch[how]()) await io();
    };
    expect((await failure(call(swap))).message).toMatch(/deleted from Site\.users/);
  });

  it("throws if another call replaces the map", async () => {
    const { call, stub } = await filled();
    let step = "starting";
    const wait = async () => {
      for (step = "waiting"; step === "waiting"; ) await io();
    };
    const looping = failure(call(loop(wait)));
    await vi.waitFor(() => expect(step).toBe("waiting"));
    await stub.setUsers(new Map());
    step = "replaced";
    expect((await looping).message).toMatch(/deleted from Site\.users/);
  });

  it("ends after clear(), as over a Map", async () => {
    const { call } = await filled();
    expect(await call(loop(({ users }) => users.clear()))).toBe(1);
  });

  it.each<[string, (self: any) => unknown]>([
    ["a replacement", (self) => void (self.users = new HyperMap())],
    ["a clear()", ({ users }) => users.clear()],
    ["a delete", ({ users }) => users.delete("00001")],
  ])("sees all if %s is rolled back", async (_, change) => {
    const { call } = await filled();
    expect(await call(loop((self) => undone(self, () => change(self))))).toBe(100);
  });

  it("throws if a rollback takes away the entries that it began on", async () => {
    const { call } = await filled();
    const resume = async (self) => {
      let items;
      await undone(self, () => {
        self.users.clear();
        items = self.users.set("a", 1).set("b", 2)[how]();
        items.next();
      });
      return [...items];
    };
    expect((await failure(call(resume))).code).toBe("ROLLED_BACK");
  });
});

it("drains a map that is deleted from as the loop goes, and keeps the rest at a throw", async () => {
  const { call, woken } = spawnOpen(Site);
  await call(fill(100));
  const drain = (stopAt) => async (self) => {
    for (const key of self.users.keys()) {
      if (self.users.get(key).visits === stopAt) throw new Error("Stop");
      await io();
      self.users.delete(key);
    }
  };
  await failure(call(drain(70)));
  expect(await woken(({ users }) => users.size)).toBe(30);
  await call(drain(-1));
  expect(await woken(({ users }) => [...users])).toEqual([]);
});

it("lists as a sorted Map does, through any sets, deletes and commits", async () => {
  const key = fc.nat(40).map((n) => `${"abc"[n % 3]}${n}`);
  const bound = fc.option(key, { nil: undefined });
  const range = fc.record({
    prefix: fc.constantFrom(undefined, "a", "b1"),
    start: bound,
    startAfter: bound,
    end: bound,
    limit: fc.constantFrom(undefined, 1, 1, 3),
    reverse: fc.boolean(),
  });
  const step = fc.record({
    key,
    range,
    how: fc.constantFrom("set", "set", "delete", "trim", "trim", "commit"),
  });
  const property = fc.asyncProperty(
    fc.array(step, { minLength: 60, maxLength: 120 }),
    async (steps) => {
      const { call } = spawnOpen(Site);
      const plain = new Set<string>(steps.map(({ key }) => key));
      await call(({ users }) => plain.forEach((key) => void users.set(key, {})));
      await call(async (self) => {
        for (const { key, range, how } of steps) {
          const { prefix = "", start = "", startAfter = "", end = "~", limit, reverse } = range;
          const all = [...plain]
            .filter(
              (one) => one.startsWith(prefix) && one >= start && one > startAfter && one < end,
            )
            .sort();
          const expected = (reverse ? all.reverse() : all).slice(0, limit);
          expect([...self.users.list(range).keys()]).toEqual(expected);
          if (how === "commit") await self.persist();
          else if (how === "set") self.users.set(key, plain.add(key) && {});
          else
            for (const one of how === "trim" ? expected.slice(0, 3) : [key])
              expect(self.users.delete(one)).toBe(plain.delete(one));
        }
      });
    },
  );
  await fc.assert(property, { seed: 20_261_222, numRuns: 60 });
});

it.each([false, true])(
  "reads each row a few times at most to drain a map (reverse: %s)",
  async (reverse) => {
    let rowsRead = 0;
    const { call } = spawnOpen(
      class extends Site {
        constructor(ctx, env) {
          const list = ctx.storage.kv.list.bind(ctx.storage.kv);
          ctx.storage.kv.list = (options) => [...list(options)].filter(() => ++rowsRead);
          super(ctx, env);
        }
      },
    );
    await call(fill(1000));
    await call(({ users }) => {
      while (users.size > 0) users.delete([...users.list({ limit: 1, reverse }).keys()][0]);
    });
    expect(rowsRead).toBeGreaterThanOrEqual(1000);
    expect(rowsRead).toBeLessThan(8000);
  },
);
