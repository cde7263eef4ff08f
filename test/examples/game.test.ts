import { runDurableObjectAlarm } from "cloudflare:test";
import { hyper } from "hyper-durable";
import { afterEach, expect, it, onTestFinished, vi } from "vitest";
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
  const name = new URL(request.url).searchParams.get("name");
  return { state: { id: name, name } };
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

async function tableForTwo() {
  const table = spawnRoom(Seated, { routing: { onBeforeConnect } });
  const [ann, bob] = [await table.ready({}, "?name=Ann"), await table.ready({}, "?name=Bob")];
  onTestFinished(async () => {
    for (const client of [ann, bob]) client.close();
    await until(async () => expect(await table.inside((self) => self.online())).toEqual([]));
  });
  return { ...table, ann, bob };
}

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
