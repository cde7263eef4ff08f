import { HyperError, HyperMap } from "hyper-durable";
import { addHttpRoutes } from "hyper-durable/http";
import { HyperRoom, refreshViews } from "hyper-durable/room";
import { describe, expect, it, vi } from "vitest";
import { BACKENDS, failure, io } from "../support/objects.js";
import { loggedErrors, spawnRoom, until } from "./support.js";

const bodies: ((self: any) => unknown)[] = [];

/** A room with these views, which counts their runs, and runs any body that a test gives it. */
function roomWith(views, { backend = "SQLITE" as any, options = {}, members = {} } = {}) {
  const runs: string[] = [];
  const errors: any[] = [];
  class Game extends HyperRoom<any, any, any> {
    static options = {
      sync: ["pot"],
      views: Object.keys(views),
      callable: ["ping", "point"],
      ...options,
    };
    pot = 0;
    other = 0;
    hands = { ann: ["ace of ann"], bob: ["king of bob"] };
    chat = backend === "SQLITE" ? new HyperMap() : null;
    onConnect(connection) {
      connection.setState({ user: connection.id });
    }
    onError(_connection, error) {
      errors.push(error);
    }
    ping() {}
    point(x) {
      this.caller.setState((old) => ({ ...old, x }));
    }
    run(body) {
      return bodies[body](this);
    }
  }
  Object.assign(Game.prototype, members);
  for (const [name, view] of Object.entries<any>(views)) {
    function counted(this: any, ...args) {
      runs.push(name);
      return view.apply(this, args);
    }
    Game.prototype[name] = Object.defineProperty(counted, "length", { value: view.length });
  }
  const room = spawnRoom(Game, { backend });
  const clients: any[] = [];
  const caughtUp = () =>
    Promise.all(clients.filter((one) => one.status === "open").map((one) => one.call.ping()));
  return {
    ...room,
    errors,
    async join(id, more = {}) {
      clients.push(await room.ready({ id, ...more }));
      await caughtUp();
      return clients.at(-1);
    },
    /** Runs `body` in the room, and gives the views that ran because of it. */
    async run(body) {
      runs.length = 0;
      await room.stub.run(bodies.push(body) - 1);
      await caughtUp().catch(() => {});
      return [...runs];
    },
  };
}

function hand(this: any, connection) {
  return this.hands[connection.state.user] ?? [];
}

function online(this: any) {
  return this.getConnections()
    .map(({ state }) => state)
    .sort((a, b) => a.user.localeCompare(b.user));
}

describe.each(BACKENDS)("on %s", (backend) => {
  it("gives each client its own view, in the update of the commit's patch", async () => {
    const { join, run } = roomWith({ hand }, { backend });
    const [ann, bob] = [await join("ann"), await join("bob")];
    const seen: any[] = [];
    ann.subscribe((state) => seen.push(state));
    await run((self) => {
      self.pot = 5;
      self.hands.ann.push("two of ann");
    });
    expect(seen).toEqual([{ pot: 5, hand: ["ace of ann", "two of ann"] }]);
    expect(bob.state).toEqual({ pot: 5, hand: ["king of bob"] });
    expect(ann.frames.join()).not.toContain("of bob");
    expect(bob.frames.join()).not.toContain("of ann");
  });

  it("keeps views current across hibernation, and keeps the parts that did not change", async () => {
    const { join, run, evict } = roomWith({ hand, online }, { backend });
    const [ann, bob] = [await join("ann"), await join("bob")];
    const before = ann.state;
    await evict();
    expect(await run(() => {})).toEqual([]);
    await run((self) => self.hands.bob.pop());
    expect(bob.state.hand).toEqual([]);
    expect(ann.state).toBe(before);
    await evict();
    bob.close();
    await until(() => expect(ann.state.online).toEqual([{ user: "ann" }]));
    expect(ann.sockets).toHaveLength(1);
  });
});

it("shows presence, for which it writes no row", async () => {
  const { join, rowsWritten } = roomWith({ online });
  const [ann, bob] = [await join("ann"), await join("bob")];
  expect(await rowsWritten(() => ann.call.point(7))).toBe(0);
  const both = [{ user: "ann", x: 7 }, { user: "bob" }];
  expect(ann.state.online).toEqual(both);
  await until(() => expect(bob.state.online).toEqual(both));
});

it("shows nobody whom onConnect has yet to let in", async () => {
  const members = {
    async onConnect(this: any, connection) {
      this.pot++;
      connection.setState({ user: connection.id });
      await io(20);
      return connection.id !== "eve";
    },
  };
  const { join, client } = roomWith({ online }, { members });
  const ann = await join("ann");
  await failure(client({ id: "eve" }).ready);
  await ann.call.ping();
  expect(ann.state.pot).toBe(2);
  expect(ann.frames.join()).not.toContain("eve");
});

it("runs a view only when something that it read may have changed", async () => {
  const views = {
    hand,
    online,
    recent(this: any) {
      return [...this.chat.list({ reverse: true, limit: 2 }).values()];
    },
    rows(this: any) {
      return this.storage.sql.exec("with t as (select n from log) select n from t").toArray();
    },
  };
  const members = {
    onStart(this: any) {
      this.storage.sql.exec("create table if not exists log (n)");
    },
  };
  const { join, run } = roomWith(views, { members });
  const [ann] = [await join("ann"), await join("bob")];
  expect(await run((self) => self.other++)).toEqual([]);
  expect(await run((self) => self.pot++)).toEqual([]);
  expect(await run((self) => self.hands.ann.pop())).toEqual(["hand", "hand"]);
  const chat = (self) => ["a", "b", "c"].forEach((key) => void self.chat.set(key, { key }));
  expect(await run(chat)).toEqual(["recent"]);
  expect(await run((self) => void self.storage.sql.exec("insert into log values (4)"))).toEqual([
    "rows",
  ]);
  const rename = (self) => self.getConnection("ann").setState({ user: "bob" });
  expect(await run(rename)).toEqual(["hand", "online"]);
  expect(ann.state).toMatchObject({
    hand: ["king of bob"],
    recent: [{ key: "c" }, { key: "b" }],
    rows: [{ n: 4 }],
  });
});

it("sends nothing for a result that has not changed", async () => {
  const { join, run } = roomWith({ hand });
  const ann = await join("ann");
  await run((self) => self.hands.bob.pop());
  expect(ann.frames.join()).not.toContain("patch");
});

it("notices a field that a view looked for before it existed", async () => {
  const { join, run } = roomWith({
    result(this: any) {
      return this.winner ?? "nobody";
    },
  });
  const ann = await join("ann");
  await run((self) => (self.winner = "bob"));
  expect(ann.state.result).toBe("bob");
  await run((self) => delete self.winner);
  expect(ann.state.result).toBe("nobody");
});

it("runs a view again when it is refreshed, and after onStart has ended", async () => {
  let outside: any;
  const members = {
    async onStart(this: any) {
      outside = undefined;
      this.pot++;
      await io();
      outside = { n: 1 };
    },
  };
  const { join, run, evict } = roomWith({ hand, n: () => outside.n }, { members });
  const ann = await join("ann");
  outside.n = 2;
  expect(await run((self) => refreshViews(self, "n"))).toEqual(["n"]);
  expect(ann.state.n).toBe(2);
  expect((await failure(run((self) => refreshViews(self, "m")))).message).toMatch(/not list "m"/);
  await evict();
  await ann.call.ping();
  expect([ann.state.n, ann.state.pot, ann.sockets.length]).toEqual([1, 2, 1]);
});

it("sends no byte of work that was rolled back", async () => {
  const { join, run } = roomWith({ hand }, { options: { sync: ["pot", "chat"] } });
  const ann = await join("ann");
  const before = ann.state;
  await run((self) =>
    self
      .transaction(async () => {
        self.hands.ann.push("secret");
        self.chat.set("secret", 1);
        self.getConnection("ann").setState({ user: "ann", moved: true });
        await self.persist();
        await io();
        throw new Error("Take it back");
      })
      .catch(() => {}),
  );
  await failure(run((self) => self.hands.ann.push("secret", new WeakSet())));
  await ann.call.ping();
  expect(ann.state).toBe(before);
  expect(ann.frames.join()).not.toContain("secret");
});

it("gives undefined for a view whose fields were destroyed", async () => {
  const { join, run, errors } = roomWith({ hand });
  const ann = await join("ann");
  await run((self) => self.destroy());
  expect([ann.state, ann.status, errors]).toEqual([{ hand: undefined }, "open", []]);
  await run((self) => self.reset());
  expect(ann.state).toEqual({ hand: ["ace of ann"], pot: 0 });
});

describe("a view that goes wrong", () => {
  const WRONG = {
    throws: [() => JSON.parse("king of bob"), /JSON/],
    "changes a field in place": [(self) => self.hands.ann.pop(), /changed state/],
    "assigns a field": [(self) => self.other++, /changed state/],
    "adds a field": [(self) => (self.added = 1), /changed state/],
    "sets an entry": [(self) => self.chat.set("a", 1).size, /changed state/],
    "writes a key": [(self) => self.storage.kv.put("key", 1), /changed state/],
    "writes a key, and hides it": [
      (self) => void self.storage.put("key", 1).catch(() => {}),
      /changed state/,
    ],
    "writes SQL": [(self) => void self.storage.sql.exec("create table t (n)"), /changed state/],
    "destroys the room": [(self) => void self.destroy().catch(() => {}), /changed state/],
    "begins a transaction": [
      (self) => void self.transaction(() => self.other++).catch(() => {}),
      /changed state/,
    ],
    "begins a transaction of the platform's": [
      (self) => void self.storage.transaction(async () => self.other++).catch(() => {}),
      /changed state/,
    ],
    "sets a state": [(self) => self.getConnections()[0].setState(1), /changed state/],
    "asks for the caller": [(self) => self.caller, /no caller/],
    "is async": [async () => 1, /must not be async/],
    "returns an instance": [() => ({ at: new URL("https://a.test") }), /risky\(\)\.at/],
  } as const;

  it.each(Object.entries(WRONG))(
    "and %s harms only its own client",
    async (_, [wrong, message]) => {
      const report = vi.fn();
      function risky(this: any, connection) {
        return this.pot === 1 && connection.id === "bob" ? wrong(this) : this.hands.ann.length;
      }
      const { join, run, stub, errors, rows } = roomWith({ risky }, { options: { report } });
      const [ann, bob] = [await join("ann"), await join("bob", { backoff: { minMs: 500 } })];
      await run((self) => self.pot++);
      await until(() => expect(bob.status).not.toBe("open"));
      expect(ann.state).toEqual({ risky: 1, pot: 1 });
      expect(ann.sockets).toHaveLength(1);
      expect(bob.frames.join()).not.toContain("king of bob");
      expect(errors[0].message).toMatch(message);
      expect(report.mock.calls[0]).toEqual([errors[0], { member: "risky", via: "room" }]);
      bob.close();
      const data = await stub.toObject();
      expect([data.hands.ann.length, data.other, data.added, data.chat.size]).toEqual([
        1,
        0,
        undefined,
        0,
      ]);
      expect((await rows()).has("key")).toBe(false);
    },
  );

  it.each([undefined, 500])("shows nobody the text of an error with status %s", async (status) => {
    function table(this: any) {
      if (this.pot === 1) throw new HyperError("Bad hand for bob: king", { status });
    }
    const { join, run, errors } = roomWith({ table });
    const ann = await join("ann", { backoff: { minMs: 500 } });
    await run((self) => self.pot++);
    await until(() => expect(ann.error?.message).toBe("The room's view table failed."));
    expect(ann.frames.join()).not.toContain("king");
    expect(errors[0].message).toContain("king");
  });

  it("may turn its client away", async () => {
    function seat(this: any, connection) {
      if (!this.hands[connection.id]) throw new HyperError("Not seated", { status: 403 });
    }
    const { join, run } = roomWith({ seat });
    const bob = await join("bob");
    await run((self) => delete self.hands.bob);
    expect([bob.status, bob.error.message]).toEqual(["closed", "Not seated"]);
  });
});

describe("options.views", () => {
  it("are not callable", async () => {
    const ann = await roomWith({ hand }).join("ann");
    expect((await failure(ann.call.hand({ state: { user: "bob" } }))).code).toBe("FORBIDDEN");
    const { stub } = roomWith({ hand }, { options: { callable: ["hand"] } });
    expect((await failure(stub.pot)).message).toMatch(/callable lists "hand"/);
  });

  it("must all be methods, unless the key is the class's own", async () => {
    loggedErrors();
    const misspelt = roomWith({ hand }, { options: { views: ["hand", "hnad"] } });
    expect((await failure(misspelt.stub.pot)).message).toMatch(/views lists "hnad"/);
    const own = roomWith({}, { options: { views: ["grid", "list"] } });
    expect((await own.join("ann")).state).toEqual({ pot: 0 });
  });
});

it("cannot be called over HTTP, where a caller could make up the connection", async () => {
  const exposing = (expose) => ({
    members: {
      onStart(this: any) {
        addHttpRoutes(this, { expose });
      },
    },
  });
  const body = JSON.stringify({ args: [{ state: { user: "bob" } }] });
  for (const expose of [["*"], ["hand", "ping"]]) {
    const { request, url } = roomWith({ hand }, exposing(expose));
    expect((await request(`${url}/call/ping`, { method: "POST", body })).status).toBe(200);
    expect((await request(`${url}/call/hand`, { method: "POST", body })).status).toBe(404);
  }
});

describe("a view that fails", () => {
  const count = function (this: any, connection) {
    return this.hands[connection.id].length;
  };
  const total = function (this: any) {
    return this.hands.ann.length;
  };

  it.each(Object.entries({ count, total }))(
    "does not cost a client that is being closed its last patch and result: %s",
    async (_, view) => {
      const members = {
        finish(this: any) {
          this.pot = 7;
          this.hands = {};
          for (const connection of this.getConnections()) connection.close(4000, "Over");
          return "done";
        },
      };
      const options = { callable: ["ping", "finish"] };
      const { join, errors } = roomWith({ view }, { members, options });
      const [ann, bob] = [await join("ann"), await join("bob")];
      expect(await ann.call.finish()).toBe("done");
      await until(() => expect([ann.status, bob.status]).toEqual(["closed", "closed"]));
      const last = { pot: 7, view: 1 };
      expect([ann.state, bob.state, errors]).toEqual([last, last, []]);
    },
  );

  it("is never reported for no connection", async () => {
    const harmed: any[] = [];
    const members = { onError: (connection) => void harmed.push(connection?.id) };
    const { join, run } = roomWith({ count, total }, { members });
    const ann = await join("ann", { backoff: { minMs: 1000 } });
    ann.subscribe(() => ann.status === "open" || ann.close());
    await run((self) => delete self.hands);
    await io(20);
    expect(harmed).toEqual(["ann"]);
  });
});
