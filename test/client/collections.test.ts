import { HyperMap } from "hyper-durable";
import { HyperRoom } from "hyper-durable/room";
import { expect, it } from "vitest";
import { loggedErrors, spawnRoom } from "../room/support.js";

const initial = () => ({
  votes: new Map([["a", { n: 1 }]]),
  tags: new Set<unknown>(["a", Number.NaN, "b", "c"]),
  at: new Date(5),
});

class Poll extends HyperRoom {
  static options = { sync: ["votes", "tags", "at", "seats"], callable: ["echo"] };
  votes = initial().votes;
  tags = initial().tags;
  at = initial().at;
  seats = new HyperMap([..."bdfh"].map((key) => [key, { n: 0 }]));
  echo(value) {
    return value;
  }
}

async function poll() {
  const { ready, inside } = spawnRoom(Poll);
  const room = await ready();
  async function change(work) {
    await inside((self) => {
      work(self);
      return self.persist();
    });
    await room.call.echo();
  }
  return { room, change };
}

const CHANGES = [
  (state) => state.votes.set("b", {}),
  (state) => state.votes.delete("a"),
  (state) => state.votes.clear(),
  (state) => state.seats.clear(),
  (state) => state.tags.add("d"),
  (state) => state.tags.delete("a"),
  (state) => state.tags.clear(),
  (state) => state.at.setTime(0),
  (state) => state.at.setUTCFullYear(2000),
];

it("refuses a change to a Map, a Set or a Date, also after a patch", async () => {
  const { room, change } = await poll();
  const first = room.state;
  await change(({ votes, tags, at, seats }) => {
    votes.get("a").n++;
    tags.add("e");
    at.setTime(6);
    seats.delete("b");
  });
  for (const state of [first, room.state]) {
    for (const mutate of CHANGES) expect(() => mutate(state), `${mutate}`).toThrow(/Change a copy/);
  }
  expect(first).toMatchObject(initial());
});

it("drops an optimistic update that changes a Map, and takes one that copies it", async () => {
  const logged = loggedErrors();
  const { room } = await poll();
  await room.optimistic((state) => ({ ...state, votes: state.votes.set("b", {}) })).echo();
  expect([room.state.votes, logged]).toEqual([initial().votes, [[expect.any(TypeError)]]]);
  const copied = (state) => ({ ...state, votes: new Map(state.votes).set("b", {}) });
  const call = room.optimistic(copied).echo();
  expect(room.state.votes.size).toBe(2);
  await call;
});

it("keeps them plain values, which equal, clone and travel", async () => {
  const { room } = await poll();
  const { seats, ...values } = room.state;
  expect(values).toStrictEqual(initial());
  expect(await room.call.echo(values)).toStrictEqual(initial());
  expect(Object.getPrototypeOf(seats)).toBe(Map.prototype);
  const clone = structuredClone(values);
  expect(clone.votes.set("b", {}).size).toBe(2);
});

it("keeps the order of a patched Set and HyperMap, and the older snapshots", async () => {
  const { room, change } = await poll();
  const first = room.state;
  await change(({ tags, seats }) => {
    tags.delete("b");
    tags.add("b");
    for (const key of "iaec") seats.set(key, { n: 2 });
    seats.delete("d");
    seats.get("f").n++;
  });
  expect([...room.state.tags]).toEqual(["a", Number.NaN, "c", "b"]);
  expect([...room.state.seats].map(([key, { n }]) => key + n).join()).toBe("a2,b0,c2,e2,f1,h0,i2");
  expect(room.state.seats.get("h")).toBe(first.seats.get("h"));
  await change((self) => {
    self.tags = new Set(["z", "a", "c"]);
  });
  expect([...room.state.tags]).toEqual(["z", "a", "c"]);
  expect([[...first.tags], [...first.seats.keys()]]).toEqual([[...initial().tags], [..."bdfh"]]);
});
