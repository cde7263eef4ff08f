import { HyperError, registerClass } from "hyper-durable";
import { HyperRoom } from "hyper-durable/room";
import { describe, expect, it } from "vitest";
import { spawnRoom, until } from "../room/support.js";
import { failure } from "../support/objects.js";

class Coin {}
registerClass(Coin, { name: "Coin", encode: () => 1, decode: () => new Coin() });
registerClass(class Broken {}, {
  name: "Broken",
  encode: () => 1,
  decode() {
    throw new RangeError("No such coin");
  },
});

class Purse extends HyperRoom {
  static options = {
    sync: ["things", "count"],
    views: ["last"],
    callable: ["put", "take", "bump", "coin", "coins", "refuse"],
  };
  things: unknown[] = ["first"];
  count = 0;
  wasStopped = false;
  last() {
    return new Map([["last", this.things.at(-1)]]);
  }
  put() {
    this.things.push({ coin: new Coin() });
  }
  take() {
    this.things.pop();
  }
  bump() {
    return ++this.count;
  }
  coin() {
    this.count++;
    return [new Coin()];
  }
  async *coins() {
    try {
      yield "plain";
      for (let left = 1000; left > 0; left--) yield new Coin();
      this.count = -1;
    } finally {
      this.wasStopped = true;
    }
  }
  refuse() {
    throw Object.assign(new HyperError("No", { code: "NO", cause: new Coin() }), {
      coin: new Coin(),
    });
  }
}

/** The room and the client share one table of classes here, so a Coin is renamed on its way. */
async function page({ client }, kind) {
  const room = client();
  while (!room.current()) await Promise.resolve();
  const Socket = Object.getPrototypeOf(room.current());
  Socket.dispatchEvent = function (event) {
    const data = event.data?.replaceAll("class:Coin", kind);
    const renamed = data ? new MessageEvent("message", { data }) : event;
    return EventTarget.prototype.dispatchEvent.call(this, renamed);
  };
  await room.ready;
  return room;
}

describe.each([
  ["a class that is not registered", "class:Rare", /instance of "Rare". Call registerClass/],
  ["a class whose decode throws", "class:Broken", /decode of Broken threw: No such coin/],
  ["a built-in that the browser lacks", "Float8Array", /no known kind/],
])("%s", (_, kind, cause) => {
  const unknown = (what) =>
    expect.objectContaining({
      code: "UNKNOWN_CLASS",
      message: expect.stringMatching(new RegExp(`${what}.*${cause.source}`)),
    });

  it("fails the call whose result holds it, and no other", async () => {
    const room = await page(spawnRoom(Purse), kind);
    const guessed = room.optimistic((state) => ({ ...state, count: 1 }));
    const calls = [failure(guessed.coin()), failure(room.call.refuse()), room.call.bump()];
    expect(await Promise.all(calls)).toEqual([
      unknown("coin has run"),
      expect.objectContaining({ code: "NO" }),
      2,
    ]);
    expect([room.state.count, room.status, room.sockets.length]).toEqual([2, "open", 1]);
  });

  it("ends a loop at that item, and stops the generator", async () => {
    const purse = spawnRoom(Purse);
    const room = await page(purse, kind);
    const items = await room.call.coins();
    await until(async () => expect(await purse.stub.wasStopped).toBe(true));
    expect((await items.next()).value).toBe("plain");
    expect(await failure(items.next())).toEqual(unknown("an item of coins"));
    expect((await items.next()).done).toBe(true);
    expect(await room.call.bump()).toBe(1);
  });

  it.each(["a patch", "the first state"])("in %s fails its field until it goes", async (when) => {
    const purse = spawnRoom(Purse);
    if (when !== "a patch") await purse.stub.put();
    const room = await page(purse, kind);
    if (when === "a patch") await room.call.put();
    const counts: number[] = [];
    room.subscribe(({ count }) => counts.push(count));

    const call = room.optimistic((state) => ({ ...state, count: state.count + 1 })).bump();
    for (const state of [room.state, await call.then(() => room.state)]) {
      expect({ ...state }).toEqual({ count: 1 });
      expect(() => state.things).toThrow(unknown("state.things"));
      expect(() => state.last).toThrow(unknown("state.last"));
    }
    await room.call.put();
    await room.call.take();
    expect(() => room.state.things).toThrow(unknown("state.things"));
    await room.call.take();
    expect(room.state).toEqual({ things: ["first"], last: new Map([["last", "first"]]), count: 1 });
    expect([counts, room.sockets.length]).toEqual([[1, 1, 1, 1, 1], 1]);
  });
});

it("gives the field once its class is registered", async () => {
  const room = await page(spawnRoom(Purse), "class:Late");
  await room.call.put();
  expect(() => room.state.things).toThrow(/"Late"/);
  class Late {}
  registerClass(Late, { name: "Late", encode: () => 1, decode: () => new Late() });
  expect(room.state.things[1].coin).toBeInstanceOf(Late);
});
