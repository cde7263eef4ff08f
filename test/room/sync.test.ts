import { HyperMap } from "hyper-durable";
import { HyperRoom } from "hyper-durable/room";
import { Scheduler } from "hyper-durable/schedule";
import { describe, expect, it, vi } from "vitest";
import { BACKENDS, failure, io } from "../support/objects.js";
import { loggedErrors, spawnRoom, until } from "./support.js";

const card = (n) => ({ id: n, text: `Card number ${n}`, done: false, at: new Date(n) });
const cards = (count) => Array.from({ length: count }, (_, n) => card(n));

class Board extends HyperRoom {
  static options = { sync: ["cards", "title"], callable: ["add", "ping"] };
  cards: any = [];
  title = "Board";
  pin = "1234";
  add(n) {
    return this.cards.push(card(n));
  }
  ping() {}
  onMessage(_, title) {
    this.title = title;
  }
}

/** The frames that `work` makes the room send to `room`. */
async function framesOf(room, work) {
  await room.call.ping();
  room.frames.length = 0;
  await work();
  await room.call.ping();
  return room.frames.filter((frame) => !frame.includes('["result"'));
}

describe.each(BACKENDS)("live state on %s", (backend) => {
  it("gives the listed fields, and has a call's changes when the call resolves", async () => {
    const { ready, stub } = spawnRoom(Board, { backend });
    const room = await ready();
    expect(room.state).toEqual({ cards: [], title: "Board" });
    expect(await room.call.add(1)).toBe(1);
    expect(room.state.cards).toEqual([card(1)]);
    expect(await framesOf(room, () => stub.setPin("9999"))).toEqual([]);
  });

  it("sends one small patch for a card added to 2,000, also after hibernation", async () => {
    const { ready, stub, evict } = spawnRoom(Board, { backend });
    await stub.setCards(cards(2000));
    const [room, other] = [await ready(), await ready()];
    for (const n of [2000, 2001]) {
      const frames = await framesOf(room, async () => {
        if (n === 2001) await evict();
        await stub.add(n);
      });
      expect(frames).toHaveLength(1);
      expect(frames[0].length).toBeLessThan(250);
      await until(() => expect(other.frames.at(-1)).toBe(frames[0]));
    }
    expect(room.state.cards).toEqual(cards(2002));
  });

  it("follows destroy and reset", async () => {
    const { ready, stub, evict } = spawnRoom(Board, { backend });
    const room = await ready();
    await room.call.add(1);
    await stub.reset();
    await until(() => expect(room.state).toEqual({ cards: [], title: "Board" }));
    await stub.destroy();
    await until(() => expect(room.state).toEqual({}));
    await evict();
    await room.call.add(2);
    expect(room.state).toEqual({ cards: [card(2)], title: "Board" });
  });
});

it("follows a commit whatever caused it", async () => {
  const { ready, stub, raw, inside, evict } = spawnRoom(
    class extends Board {
      alarm() {
        this.title = "Rang";
      }
    },
  );
  const room = await ready();
  const causes = {
    Stub: () => stub.setTitle("Stub"),
    Raw: () => raw().__hyper("set", "title", ["Raw"]),
    Message: () => room.send("Message"),
    Rang: () => stub.$storage.setAlarm(Date.now()),
    Storage: () => stub.$storage.put("title", "Storage"),
    Timer: () => inside((board) => void setTimeout(() => Object.assign(board, { title: "Timer" }))),
  };
  for (const [title, cause] of Object.entries(causes)) {
    await evict();
    await cause();
    await until(() => expect(room.state.title).toBe(title));
  }
  expect(room.sockets).toHaveLength(1);
});

it.each<[string, (list: any[]) => unknown]>([
  ["an edit", (list) => Object.assign(list[700], { done: true })],
  [
    "two distant edits",
    (list) => Object.assign(list[3], { done: true }) && list[1900].at.setTime(5),
  ],
  ["a shift and a push", (list) => list.shift() && list.push(card(-1))],
  ["an insert at the front", (list) => list.unshift(card(-1), card(-2), card(-3))],
  ["a move", (list) => list.splice(1500, 0, ...list.splice(10, 1))],
  ["removing a range", (list) => list.splice(100, 900)],
  ["fresh copies and an insert", (list) => list.splice(0, 2000, card(-1), ...cards(2000))],
])("keeps the patch for %s under 1 KB", async (_, change) => {
  const { ready, stub, inside } = spawnRoom(Board);
  await stub.setCards(cards(2000));
  const room = await ready();
  const frames = await framesOf(room, () => inside((board) => void change(board.cards)));
  expect(frames.join("").length).toBeLessThan(1000);
  expect(room.state.cards).toEqual(await stub.cards);
});

it.each<[string, () => unknown, (value: any) => unknown]>([
  [
    "Map",
    () => new Map(cards(2000).map((one) => [one.id, one])),
    (map) => map.delete(7) && map.set(-1, card(-1)),
  ],
  [
    "record",
    () => Object.fromEntries(cards(2000).map((one) => [`k${one.id}`, one])),
    (all) => delete all.k5 && Object.assign(all.k900, { done: true }),
  ],
  [
    "Set",
    () => new Set(cards(2000).map((one) => one.text)),
    (set) => set.delete("Card number 9") && set.add("New"),
  ],
  [
    "grid",
    () => Array.from({ length: 9000 }, (_, n) => ((n * n) % 7) % 2),
    (grid) => Object.assign(grid, { 5: 2, 4000: 1 - grid[4000], 8000: 2 }),
  ],
  [
    "buffer",
    () => new Uint8Array(100_000).map((_, n) => n % 251),
    (bytes) => bytes.fill(1, 50_000, 50_001),
  ],
  [
    "text",
    () => ({ text: JSON.stringify(cards(2000)) }),
    (doc) => Object.assign(doc, { text: `${doc.text}!` }),
  ],
])("keeps the patch for a small change to a large %s under 1 KB", async (_, make, change) => {
  const { ready, stub, inside } = spawnRoom(Board);
  await stub.setCards(make());
  const room = await ready();
  const frames = await framesOf(room, () => inside((board) => void change(board.cards)));
  expect(frames.join("").length).toBeLessThan(1000);
  expect(room.state.cards).toEqual(await stub.cards);
});

it("carries every kind of value that a field can hold", async () => {
  const { ready, inside } = spawnRoom(Board);
  const room = await ready();
  const make = () => ({
    numbers: [Number.NaN, -0, Infinity, -Infinity, 1.5, 2n ** 80n],
    empty: [undefined, null, "", new Date(Number.NaN)],
    holes: [1, , 3],
    map: new Map<unknown, unknown>([[{ key: 1 }, new Set([new Date(5)])]]),
    bytes: [new Uint8Array([1, 255]), new Float64Array([0.1]), new Uint8Array([7]).buffer],
    other: [/a+/gi, new RangeError("Too far", { cause: 1 }), "\ud800 alone", ["Date", 0]],
  });
  await framesOf(room, () => inside((board) => void Object.assign(board, { cards: make() })));
  expect(room.state.cards).toStrictEqual(make());
  expect((await ready()).state.cards).toStrictEqual(make());
});

it("carries a __proto__ key as data", async () => {
  const { ready, inside } = spawnRoom(Board);
  const room = await ready();
  const json = '{"__proto__":{"admin":true},"constructor":{"prototype":{"admin":true}}}';
  await framesOf(room, () => inside((board) => void board.cards.push(JSON.parse(json))));
  expect(JSON.stringify(room.state.cards[0])).toBe(json);
  expect([room.state.cards[0].admin, ({} as any).admin]).toEqual([undefined, undefined]);
});

it("follows a job, and changes made inside the platform's own transactions", async () => {
  const { ready, stub } = spawnRoom(
    class extends Board {
      jobs: any = new Scheduler(this);
      later() {
        this.jobs.set("add", { in: 0 }, "add", 3);
      }
      async inTransaction() {
        await this.storage.transaction(async () => {
          this.add(1);
          await this.persist();
        });
      }
      inTransactionSync() {
        this.storage.transactionSync(() => this.storage.kv.put("cards", [...this.cards, card(2)]));
      }
    },
  );
  const room = await ready();
  for (const [done, method] of ["inTransaction", "inTransactionSync", "later"].entries()) {
    await stub[method]();
    await until(() => expect(room.state.cards).toEqual(cards(done + 2).slice(1)));
  }
});

describe("work that is rolled back", () => {
  class Careful extends Board {
    async attempt(fail) {
      await this.transaction(async () => {
        this.title = "Draft";
        await this.persist();
        await io();
        this.title = "Final";
        if (fail) throw new Error("No");
      });
    }
    spoilHalf() {
      this.storage.transactionSync(() => {
        this.title = "Stored";
        void this.persist();
        this.title = "Lost";
      });
      this.cards.push(new URL("https://a.test"));
    }
    spoil() {
      this.title = "Spoilt";
      this.cards.push(new URL("https://a.test"));
    }
  }

  it("is not shown along with what was stored just before it", async () => {
    const { ready, stub } = spawnRoom(Careful);
    const room = await ready();
    expect((await framesOf(room, () => failure(stub.spoilHalf()))).join()).not.toContain("Lost");
    expect([room.state.title, await stub.title]).toEqual(["Stored", "Stored"]);
  });

  it("is never seen, and a transaction that commits is one patch", async () => {
    const { ready, stub } = spawnRoom(Careful);
    const room = await ready();
    expect(await framesOf(room, () => failure(stub.attempt(true)))).toEqual([]);
    expect(await framesOf(room, () => failure(stub.spoil()))).toEqual([]);
    expect(await framesOf(room, () => stub.attempt(false))).toHaveLength(1);
    expect(room.state.title).toBe("Final");
  });
});

describe("a wake that changes the state", () => {
  it("in a constructor's callback, in load and in onStart", async () => {
    const { ready, stub, evict } = spawnRoom(
      class extends Board {
        constructor(ctx, env) {
          super(ctx, env);
          ctx.blockConcurrencyWhile(async () => this.cards.unshift("callback"));
        }
        async load() {
          this.cards.push("load");
        }
        onStart() {
          this.cards.push("start");
        }
      },
    );
    const room = await ready();
    await evict();
    await room.call.add(1);
    expect(room.state.cards).toHaveLength(7);
    expect(room.state.cards).toEqual(await stub.cards);
  });

  it("by a migration, or by another list of fields", async () => {
    const { ready, deploy } = spawnRoom(Board);
    const room = await ready();
    await room.call.add(1);
    class Migrated extends Board {
      static migrations = [{ id: 1, description: "", fields: (old) => void old.cards.unshift(0) }];
    }
    await deploy(Migrated);
    await room.call.add(2);
    expect(room.state.cards).toEqual([0, card(1), card(2)]);
    await deploy(
      class extends Migrated {
        static options: any = { sync: ["pin"] };
      },
    );
    await room.call.ping();
    expect(room.state.pin).toBe("1234");
  });

  it("by a default that differs", async () => {
    const { ready, stub, evict } = spawnRoom(
      class extends Board {
        title = crypto.randomUUID();
      },
    );
    const room = await ready();
    await stub.reset();
    await evict();
    await room.call.ping();
    expect(room.state.title).toBe(await stub.title);
  });
});

it("neither loads nor encodes a field while there is no live client", async () => {
  const { socket, stub, inside, evict, onDisk } = spawnRoom(Board);
  await stub.setCards(cards(2000));
  // Loading the field would now fail.
  await onDisk(async (storage) => {
    await storage.delete([...(await storage.list({ prefix: "__hyper:page:" })).keys()]);
  });
  const plain = await socket();
  await evict();
  await inside(async (board) => {
    const stringify = vi.spyOn(JSON, "stringify");
    board.title = "Quiet";
    await board.persist();
    const encoded = stringify.mock.calls.filter(([value]) => Array.isArray(value));
    stringify.mockRestore();
    expect(encoded).toEqual([]);
  });
  await stub.broadcast("end");
  await until(() => expect(plain.messages).toEqual(["end"]));
});

it("gives a HyperMap as a Map, and says when it has grown too large", async () => {
  const { ready, inside, evict } = spawnRoom(
    class extends Board {
      cards = new HyperMap([["a", { n: 1 }]]);
    },
  );
  const room = await ready();
  await evict();
  await framesOf(room, () => inside((board) => void board.cards.set("b", {}).get("a").n++));
  expect(room.state.cards).toEqual(
    new Map([
      ["a", { n: 2 }],
      ["b", {}],
    ]),
  );
  await inside((board) => {
    for (let n = 0; n < 10_000; n++) board.cards.set(`${n}`, n);
  });
  await until(() => expect(room.status).toBe("closed"));
  expect(room.error).toMatchObject({ code: "TOO_LARGE", message: /10000 entries/ });
  expect(await inside((board) => board.cards.size)).toBe(10_002);
});

it("shows nothing to a client until onConnect has let it in", async () => {
  const { client, stub } = spawnRoom(
    class extends Board {
      async onConnect(connection) {
        this.title = "Secret";
        await this.persist();
        await io();
        connection.close(4401, "Sign in first");
      }
    },
  );
  const room = client();
  expect((await failure(room.ready)).message).toMatch(/4401: Sign in first/);
  expect(room.frames.join()).not.toContain("Secret");
  expect(await stub.title).toBe("Secret");
});

it.each([
  [{ sync: ["crads"] }, /sync lists "crads"/],
  [{ sync: ["add"] }, /sync lists "add"/],
  [{ sync: ["env"] }, /sync lists "env"/],
  [{ sync: ["pin"], transient: ["pin"] }, /sync lists "pin"/],
  [{ callable: ["pin"] }, /callable lists "pin"/],
  [{ callable: ["setPin"] }, /callable lists "setPin"/],
  [{ callable: ["onMessage"] }, /callable lists "onMessage"/],
  [{ messageBytes: 0 }, /messageBytes must be/],
])("refuses the options %j at start", async (options, message) => {
  loggedErrors();
  const { stub, client } = spawnRoom(
    class extends Board {
      static options: any = options;
    },
  );
  expect((await failure(stub.title)).message).toMatch(message);
  expect((await failure(client().ready)).message).toMatch(message);
});
