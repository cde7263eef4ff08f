import { HyperError } from "hyper-durable";
import { HyperRoom } from "hyper-durable/room";
import { describe, expect, it } from "vitest";
import { loggedErrors, spawnRoom, until } from "../room/support.js";
import { failure, io } from "../support/objects.js";

let gate = Promise.withResolvers<void>();

class Game extends HyperRoom {
  static options = {
    sync: ["pot"],
    callable: ["bet", "betSlowly", "refuse", "ping", "deal", "dealLate", "misdeal", "wait"],
  };
  pot = 0;
  bet(amount) {
    this.pot += amount;
  }
  async betSlowly(amount) {
    this.pot += amount;
    await io(30);
  }
  refuse() {
    throw new HyperError("No", { status: 409 });
  }
  ping() {}
  async *deal(amount) {
    this.pot += amount;
    yield "card";
  }
  async *dealLate(amount) {
    yield "card";
    await io(10);
    this.pot += amount;
  }
  async *misdeal(how) {
    yield "card";
    if (how === "throw") this.refuse();
    while (how === "go on") yield "card";
  }
  async wait(amount) {
    await gate.promise;
    this.pot += amount;
  }
}

async function watched(options = {}, Class = Game) {
  const game = spawnRoom(Class);
  const room = await game.ready(options);
  const pots: number[] = [];
  room.subscribe(({ pot }) => pots.at(-1) !== pot && pots.push(pot));
  const plus = (amount) => room.optimistic((state) => ({ ...state, pot: state.pot + amount }));
  return { ...game, room, pots, plus };
}

it.each(["bet", "betSlowly"])("shows the update of %s at once, and never twice", async (method) => {
  const { room, pots, plus } = await watched();
  const call = plus(5)[method](5);
  expect(room.state.pot).toBe(5);
  expect(room.state).toBe(room.state);
  await call;
  expect([pots, room.state.pot]).toEqual([[5], 5]);
});

it("stays on top of a patch from before its call started", async () => {
  const { room, pots, plus } = await watched();
  await Promise.all([room.call.bet(100), plus(5).bet(5), plus(1).bet(1)]);
  expect(pots).toEqual([5, 6, 106]);
});

it("is taken back when the call fails, changes nothing, or cannot be sent", async () => {
  const { room, pots, plus } = await watched();
  await failure(plus(5).refuse());
  await plus(6).ping();
  await failure(plus(7).bet(() => {}));
  expect([pots, room.state.pot]).toEqual([[5, 0, 6, 0], 0]);
});

it("is not shown on top of a new state that may hold its call", async () => {
  const { room, pots, plus, stub } = await watched({ resend: true });
  room.mute({ up: false, down: true });
  const sent = plus(5).bet(5);
  await until(async () => expect(await stub.pot).toBe(5));
  room.reconnect();
  await Promise.all([sent, plus(1).bet(1)]);
  expect(pots).toEqual([5, 6]);
});

it("waits for the first state, and drops an update that throws", async () => {
  const logged = loggedErrors();
  const room = spawnRoom(Game).client();
  const pots: number[] = [];
  room.subscribe(({ pot }) => pots.push(pot));
  const early = room.optimistic(({ pot }) => ({ pot: pot + 5 })).bet(5);
  expect(room.state).toEqual({});
  await early;
  await room.optimistic(() => expect.unreachable()).bet(1);
  expect([pots, logged.length]).toEqual([[5, 5, 6], 1]);
});

describe.each([false, true])("of a generator, with resend %s,", (resend) => {
  it.each(["deal", "dealLate"])("stays until the patch of %s", async (method) => {
    const { pots, plus } = await watched({ resend });
    expect(await Array.fromAsync(await plus(1)[method](1))).toEqual(["card"]);
    expect(pots).toEqual([1]);
  });

  it("is taken back when it ends, throws, is left or is cut off", async () => {
    const { room, pots, plus } = await watched({ resend });
    await Array.fromAsync(await plus(1).misdeal());
    await failure(Array.fromAsync(await plus(2).misdeal("throw")));
    await (await plus(3).misdeal("go on")).return();
    await plus(4).misdeal("go on");
    room.reconnect();
    expect(pots).toEqual([1, 0, 2, 0, 3, 0, 4, 0]);
  });
});

describe("of a call that is resent", () => {
  it.each([0, 1, 2])("stays if %i of two calls had arrived", async (arrived) => {
    const { room, pots, plus, stub } = await watched({ resend: true });
    const calls = [0, 1].map((at) => {
      room.mute({ up: at >= arrived, down: true });
      return plus(1).bet(1);
    });
    await until(async () => expect(await stub.pot).toBe(arrived));
    room.reconnect();
    await Promise.all(calls);
    expect([pots, await stub.pot]).toEqual([[1, 2], 2]);
  });

  it("goes on top of what others did meanwhile", async () => {
    const { room, pots, plus, stub } = await watched({ resend: true });
    room.mute();
    const call = plus(1).bet(1);
    await stub.bet(10);
    room.reconnect();
    await call;
    expect(pots).toEqual([1, 11]);
  });

  it("is taken back when the call fails", async () => {
    const { room, pots, plus } = await watched({ resend: true });
    room.mute();
    const call = failure(plus(1).refuse());
    room.reconnect();
    await call;
    expect(pots).toEqual([1, 0]);
  });

  it("does not hide others' changes for as long as its first attempt runs", async () => {
    const { room, pots, plus, stub, inside } = await watched({ resend: true });
    await inside(() => {
      gate = Promise.withResolvers();
    });
    const call = plus(1).wait(1);
    await until(() => expect(room.frames.join()).toContain("started"));
    room.reconnect();
    await stub.bet(10);
    await until(() => expect(room.state.pot).toBe(10));
    await inside(() => gate.resolve());
    await call;
    expect(pots).toEqual([1, 10, 11]);
  });
});

it("stays on top of the whole state of a room that its call wakes", async () => {
  class Seeded extends Game {
    static options: any = { sync: ["seed"] };
    seed = crypto.randomUUID();
  }
  const { room, pots, plus, stub, evict } = await watched({}, Seeded);
  await stub.reset();
  await room.call.ping();
  room.frames.length = pots.length = 0;
  await evict();
  await plus(1).bet(1);
  expect(room.frames.filter((frame) => frame.includes('"state"'))).toHaveLength(1);
  expect(pots).toEqual([1]);
});
