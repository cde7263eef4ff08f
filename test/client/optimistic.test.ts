import { HyperError } from "hyper-durable";
import { HyperRoom } from "hyper-durable/room";
import { expect, it } from "vitest";
import { loggedErrors, spawnRoom, until } from "../room/support.js";
import { failure, io } from "../support/objects.js";

class Game extends HyperRoom {
  static options = { sync: ["pot"], callable: ["bet", "betSlowly", "refuse", "ping"] };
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
}

async function watched(options = {}) {
  const game = spawnRoom(Game);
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
