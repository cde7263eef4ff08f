import { runDurableObjectAlarm } from "cloudflare:test";
import { Decimal } from "decimal.js";
import { hyper } from "hyper-durable";
import { afterEach, expect, it, onTestFinished, vi } from "vitest";
import { tableName } from "../../examples/game/rules.js";
import { Lobby } from "../../examples/game/worker/lobby.js";
import { Table } from "../../examples/game/worker/table.js";
import { spawnRoom, until } from "../room/support.js";
import { failure, namespaceOf } from "../support/objects.js";

const LOBBY = namespaceOf(Lobby);

class Seated extends Table {
  constructor(ctx, env) {
    super(ctx, { ...env, LOBBY });
  }
}

const onBeforeConnect = (request) => {
  const query = new URL(request.url).searchParams;
  return { state: { id: query.get("id") ?? query.get("name"), name: query.get("name") } };
};

const expectListed = (name, summary) =>
  until(async () =>
    expect((await hyper<any>(LOBBY).getByName("main").tables).get(name)).toEqual(summary),
  );

/** Moves the clock to the table's next job, and rings its alarm. */
async function runNextJob({ inside, raw }) {
  vi.setSystemTime(await inside((self) => self.jobs.list()[0].next));
  await runDurableObjectAlarm(raw());
}

afterEach(() => void vi.useRealTimers());

function newTable() {
  const table = spawnRoom(Seated, { routing: { onBeforeConnect } });
  const clients: any[] = [];
  const here = () => table.inside((self) => self.online().map(({ id }) => id));
  onTestFinished(async () => {
    for (const client of clients) client.close();
    await until(async () => expect(await here()).toEqual([]));
  });
  return {
    ...table,
    async join(name, id = name) {
      clients.push(await table.ready({ id }, `?name=${name}&id=${id}`));
      return clients.at(-1);
    },
    async leave(client) {
      client.close();
      await until(async () => expect(await here()).not.toContain(client.id));
    },
    /** Plays the round to its end, as the timer would. */
    finish: () =>
      table.inside((self) => {
        while (self.turn) self.playForSleeper(self.turn.of);
      }),
  };
}

async function tableForTwo() {
  const table = newTable();
  return { ...table, ann: await table.join("Ann"), bob: await table.join("Bob") };
}

const names = (people) => people.map(({ name }) => name).join();
const purses = ({ state }) => state.seats.map(({ name, purse }) => `${name} ${purse}`);

it("plays the lowest card of a player whose time runs out", async () => {
  const { ann, bob, raw, evict, name } = await tableForTwo();
  await ann.call.deal();
  const [lowest] = ann.state.hand;
  expect((await failure(bob.call.play(lowest))).message).toBe("It is not your turn.");
  expect((await failure(ann.call.play("Joker"))).code).toBe("BAD_REQUEST");
  await expectListed(name, { seats: 2, playing: true });
  await evict();
  vi.setSystemTime(ann.state.turn.ends);
  await runDurableObjectAlarm(raw());
  await until(() => expect(bob.state.trick).toEqual([{ by: "Ann", card: lowest }]));
  expect([bob.state.turn.of, `${bob.state.pot}`]).toEqual(["Bob", "0.2"]);
  expect(bob.state.news).toBe(`Ann ran out of time, so ${lowest} was played.`);
  const [second] = bob.state.hand;
  vi.setSystemTime(bob.state.turn.ends);
  await runDurableObjectAlarm(raw());
  const news = `^Bob ran out of time, so ${second} was played. (Ann|Bob) takes the trick.$`;
  await until(() => expect(bob.state.news).toMatch(new RegExp(news)));
});

it("lists a table with its seats taken, until the last player leaves", async () => {
  const { ann, bob, name, inside } = await tableForTwo();
  await expectListed(name, { seats: 2, playing: false });
  bob.close();
  await expectListed(name, { seats: 1, playing: false });
  ann.close();
  await expectListed(name, undefined);
  await until(async () => expect(await inside((_, { storage }) => storage.getAlarm())).toBeNull());
});

it("keeps a round listed with nobody connected, until it has played itself out", async () => {
  const table = await tableForTwo();
  await table.ann.call.deal();
  for (const client of [table.ann, table.bob]) client.close();
  await until(async () => expect(await table.inside((self) => self.online())).toEqual([]));
  for (let card = 0; card < 6; card++) {
    await expectListed(table.name, { seats: 2, playing: true });
    await table.evict();
    await runNextJob(table);
  }
  await expectListed(table.name, undefined);
});

it("takes out a table whose players a restart has dropped", async () => {
  // A restart loses sockets with no call of onClose.
  class Untold extends Seated {
    onClose() {}
  }
  const table = spawnRoom(Untold, { routing: { onBeforeConnect } });
  const { ws, closed } = await table.socket("?name=Ann");
  await expectListed(table.name, { seats: 1, playing: false });
  const due = await table.inside((self) => self.jobs.list()[0].next);
  ws.close(1000);
  await closed;
  await table.evict();
  await expectListed(table.name, { seats: 1, playing: false });
  vi.setSystemTime(due);
  expect(await runDurableObjectAlarm(table.raw())).toBe(true);
  await expectListed(table.name, undefined);
  expect(await table.inside((self) => self.jobs.list())).toEqual([]);
});

it("shows more of a long chat to the one who asks", async () => {
  const { ann, bob } = await tableForTwo();
  for (let line = 1; line <= 35; line++) await ann.call.say(` line ${line} `);
  await bob.call.readMore();
  expect([ann.state.recent.length, bob.state.recent.length]).toEqual([30, 35]);
  expect(bob.state.recent.at(-1)).toEqual({ number: 1, name: "Ann", text: "line 1" });
});

it("seats by arrival, keeps a place through a reload, and gives up one that missed a deal", async () => {
  const { join, leave, finish, evict } = newTable();
  const people: any[] = [];
  for (const name of "GFEDCBA") people.push(await join(name));
  const [g, f, e] = people;
  await leave(f);
  await evict();
  await join("F");
  expect((await failure(people[6].call.deal())).message).toMatch(/with a seat/);
  await g.call.deal();
  expect(names(g.state.seats)).toBe("G,F,E,D,C,B");
  await finish();
  await leave(e);
  await g.call.deal();
  await finish();
  await join("E");
  await g.call.deal();
  expect(names(g.state.seats)).toBe("G,F,D,C,B,A");
});

it("tells namesakes apart for good, in the seats and the chat", async () => {
  const { join, leave, evict } = newTable();
  const first = await join("Sam", "1");
  await join("Sam (2)", "2");
  await leave(await join("Sam", "3"));
  await leave(first);
  await evict();
  const third = await join("Sam", "3");
  await third.call.say("hello");
  await third.call.deal();
  expect([names(third.state.seats), names(third.state.recent)]).toEqual([
    "Sam (2),Sam (3)",
    "Sam (3)",
  ]);
});

it("keeps a purse through missed deals", async () => {
  const { ann, bob, join, leave, finish, evict } = await tableForTwo();
  await ann.call.deal();
  await finish();
  await until(() => expect(bob.state.turn).toBeNull());
  const kept = bob.state.seats[1].purse;
  expect(["4.9", "5.1"]).toContain(`${kept}`);
  await leave(bob);
  await join("Cat");
  for (let round = 0; round < 2; round++) {
    await ann.call.deal();
    await finish();
  }
  await evict();
  await join("Bob");
  await ann.call.deal();
  expect(purses(ann)[2]).toBe(`Bob ${kept.minus("0.1")}`);
});

it("takes no stake from an empty purse", async () => {
  const { ann, join, finish, inside } = await tableForTwo();
  await ann.call.deal();
  await inside((self) => {
    self.seats[1].purse = new Decimal(0);
    self.hands = new Map(Object.entries({ Ann: ["A♠"], Bob: ["2♣"] }));
  });
  expect((await failure(ann.call.raise())).message).toMatch(/out of money/);
  await finish();
  expect((await failure(ann.call.deal())).message).toBe("It takes two to play.");
  await join("Cat");
  await ann.call.deal();
  expect(purses(ann)).toEqual(["Ann 5", "Cat 4.9"]);
  expect(`${ann.state.online[1].purse}`).toBe("0");
});

it("opens a table that has stored seats and no guests", async () => {
  const { join, inside, evict } = newTable();
  await inside((self) => {
    const seat = (name, purse) => ({ id: name, name, purse: new Decimal(purse), tricks: 1 });
    self.seats = [seat("Ann", "7"), seat("Bob", "-0.1"), seat("Cat", "3")];
  });
  await evict();
  const ann = await join("Ann");
  for (const name of ["Bob", "Cat"]) await join(name);
  await ann.call.deal();
  expect(purses(ann)).toEqual(["Ann 6.9", "Cat 2.9"]);
});

it("drops the bare head counts that a lobby has stored", async () => {
  class Earlier extends Lobby {
    static migrations: any[] = [];
  }
  const { stub, evict } = spawnRoom(Earlier);
  await stub.listed("old", 2);
  await stub.listed("new", { seats: 1, playing: false });
  Earlier.migrations = Lobby.migrations;
  await evict();
  expect([...(await stub.tables).keys()]).toEqual(["new"]);
});

it.each([
  ["friday-night", "friday-night"],
  ["--", "--"],
  [" Friday  Night! ", "friday-night"],
  ["Cafe\u0301", "café"],
  ["ＡＢ 麻雀", "ａｂ-麻雀"],
  ["../a?b#c%", "a-b-c"],
  ["𠮷".repeat(30), "𠮷".repeat(24)],
  ["..", ""],
])("spells the table %j as %j", (text, name) => {
  expect([tableName(text), tableName(name)]).toEqual([name, name]);
});
