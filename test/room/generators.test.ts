import { HyperError } from "hyper-durable";
import { HyperRoom, ROOM_LIMITS } from "hyper-durable/room";
import { expect, it } from "vitest";
import { failure, io } from "../support/objects.js";
import { spawnRoom, until } from "./support.js";

class Teller extends HyperRoom {
  static options = { sync: ["made"], callable: ["count", "fail", "who", "ping"] };
  made = 0;
  ended = 0;
  async *count(to) {
    try {
      while (this.made < to) yield { n: ++this.made, at: new Date(0) };
    } finally {
      this.ended++;
    }
  }
  async *fail() {
    yield 1;
    throw new HyperError("No more", { status: 409, code: "NO_MORE" });
  }
  async *who() {
    yield this.caller?.id;
    yield this.caller?.id;
  }
  ping() {}
}

it("streams every item, each after the patch of its changes", async () => {
  const { ready, stub, evict } = spawnRoom(Teller);
  const room = await ready();
  let seen = 0;
  for await (const item of await room.call.count(100)) {
    expect(item).toEqual({ n: ++seen, at: new Date(0) });
    expect(room.state.made).toBeGreaterThanOrEqual(seen);
  }
  await evict();
  expect([seen, await stub.made, await stub.ended]).toEqual([100, 100, 1]);
});

it("runs only a little ahead of the client, and ends when it leaves the loop", async () => {
  const { ready, stub } = spawnRoom(Teller);
  const room = await ready();
  for await (const { n } of await room.call.count(Infinity)) {
    if (n < 16) continue;
    await until(() => expect(room.state.made).toBe(48));
    await io(30);
    break;
  }
  await until(async () => expect(await stub.ended).toBe(1));
  expect(await stub.made).toBe(48);
});

it("ends when the client disconnects, whose loop fails", async () => {
  const { ready, stub } = spawnRoom(Teller);
  const room = await ready({ resend: true });
  const items = await room.call.count(Infinity);
  room.mute();
  room.reconnect();
  expect((await failure(Array.fromAsync(items))).code).toBe("OUTCOME_UNKNOWN");
  await until(async () => expect(await stub.ended).toBe(1));
});

it("gives the items before an error, and then the error", async () => {
  const room = await spawnRoom(Teller).ready();
  const items = await room.call.fail();
  await room.call.ping();
  expect(await items.next()).toEqual({ done: false, value: 1 });
  expect((await failure(items.next())).code).toBe("NO_MORE");
  expect((await items.next()).done).toBe(true);
});

it("knows its caller at each step", async () => {
  const room = await spawnRoom(Teller).ready({ id: "ann" });
  expect(await Array.fromAsync(await room.call.who())).toEqual(["ann", "ann"]);
});

it("refuses one generator too many", async () => {
  const room = await spawnRoom(Teller).ready();
  const open = () => room.call.count(Infinity);
  const [first] = await Promise.all(Array.from({ length: ROOM_LIMITS.streams }, open));
  expect((await failure(open())).code).toBe("TOO_LARGE");
  await first.return();
  await until(async () => (await open()).return());
});

it("does not count a generator that the client has left, though it has yet to yield", async () => {
  let isOver = false;
  class Quiet extends HyperRoom {
    static options = { callable: ["news"] };
    async *news() {
      while (!isOver) await io(100);
      yield "at last";
    }
  }
  const room = await spawnRoom(Quiet).ready();
  try {
    for (let left = ROOM_LIMITS.streams; left >= 0; left--) await (await room.call.news()).return();
  } finally {
    isOver = true;
  }
});
