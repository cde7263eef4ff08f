import { HyperRoom } from "hyper-durable/room";
import { expect, it } from "vitest";
import { io } from "../support/objects.js";
import { spawnRoom, until } from "./support.js";

const SIZE = 100;

function hall() {
  const counts = { runs: 0 };
  class Hall extends HyperRoom {
    static options = { sync: ["winner"], views: ["others"], callable: ["wave", "win", "tick"] };
    names = new Map<string, string>();
    winner = "";
    others(connection) {
      counts.runs++;
      const others = this.getConnections().filter((one) => one !== connection);
      return { names: this.names.size, others: others.length, waved: connection.state };
    }
    async onConnect({ id }) {
      await io();
      this.names.set(id, id);
    }
    onClose({ id }) {
      this.names?.delete(id);
    }
    wave() {
      this.caller?.setState(true);
    }
    async *tick() {
      this.winner = "ticked";
      yield 1;
    }
    async win() {
      this.winner = "ann";
      for (const connection of this.getConnections()) connection.close(4000, "Over");
      await this.destroy();
    }
  }
  const room = spawnRoom(Hall);
  const fill = (size) => Promise.all(Array.from({ length: size }, () => room.ready()));
  return { ...room, counts, fill };
}

const allSee = (clients, size) =>
  until(() => {
    for (const { state } of clients) {
      expect(state.others).toMatchObject({ names: size, others: size - 1 });
    }
  });

it("shares runs of the views among those who join, call and leave together", async () => {
  const { ready, counts } = hall();
  const join = async () => {
    const client = await ready();
    await client.call.wave();
    expect(client.state.others.waved).toBe(true);
    return client;
  };
  const clients = await Promise.all(Array.from({ length: SIZE }, join));
  await allSee(clients, SIZE);
  // One run of the views for each join would be over 5,000.
  expect(counts.runs).toBeLessThan(2000);

  counts.runs = 0;
  for (const client of clients.splice(SIZE / 2)) client.close();
  await allSee(clients, SIZE / 2);
  expect(counts.runs).toBeLessThan(1500);
});

it("sends a result and an item after their patches, while others come and go", async () => {
  const { fill } = hall();
  const [ann, bob, cy] = await fill(20);
  bob.close();
  await ann.call.wave();
  expect(ann.state.others.waved).toBe(true);
  cy.close();
  await (await ann.call.tick()).next();
  expect(ann.state.winner).toBe("ticked");
});

it("keeps a generator's optimistic update while others come and go", async () => {
  const [ann, bob] = await hall().fill(20);
  const shown = new Set();
  bob.close();
  const items = ann.optimistic((state) => ({ ...state, winner: "ticked" })).tick();
  ann.subscribe(({ winner }) => shown.add(winner));
  await Array.fromAsync(await items);
  expect(shown).toEqual(new Set(["ticked"]));
});

it("gives everyone the last state of a room that ends as someone leaves", async () => {
  const [leaver, ...clients] = await hall().fill(20);
  leaver.close();
  await clients[0].call.win();
  await until(() => expect(clients.every(({ status }) => status === "closed")).toBe(true));
  expect(new Set(clients.map(({ state }) => state.winner))).toEqual(new Set(["ann"]));
});
