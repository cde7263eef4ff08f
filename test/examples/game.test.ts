import { runDurableObjectAlarm } from "cloudflare:test";
import { hyper } from "hyper-durable";
import { expect, it, onTestFinished, vi } from "vitest";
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

async function tableForTwo() {
  const onBeforeConnect = (request) => {
    const name = new URL(request.url).searchParams.get("name");
    return { state: { id: name, name } };
  };
  const table = spawnRoom(Seated, { routing: { onBeforeConnect } });
  const [ann, bob] = [await table.ready({}, "?name=Ann"), await table.ready({}, "?name=Bob")];
  onTestFinished(async () => {
    for (const client of [ann, bob]) client.close();
    const lobby = hyper<any>(LOBBY).getByName("main");
    await until(async () => expect((await lobby.tables).has(table.name)).toBe(false));
  });
  return { ...table, ann, bob };
}

it("plays the lowest card of a player whose time runs out", async () => {
  const { ann, bob, raw, evict, name } = await tableForTwo();
  await ann.call.deal();
  const [lowest] = ann.state.hand;
  expect((await failure(bob.call.play(lowest))).message).toBe("It is not your turn.");
  expect((await failure(ann.call.play("Joker"))).code).toBe("BAD_REQUEST");
  expect((await hyper<any>(LOBBY).getByName("main").tables).get(name)).toBe(2);
  await evict();
  vi.setSystemTime(ann.state.turn.ends);
  onTestFinished(() => void vi.useRealTimers());
  await runDurableObjectAlarm(raw());
  await until(() => expect(bob.state.trick).toEqual([{ by: "Ann", card: lowest }]));
  expect([bob.state.turn.of, `${bob.state.pot}`]).toEqual(["Bob", "0.2"]);
});

it("shows more of a long chat to the one who asks", async () => {
  const { ann, bob } = await tableForTwo();
  for (let line = 1; line <= 35; line++) await ann.call.say(` line ${line} `);
  await bob.call.readMore();
  expect([ann.state.recent.length, bob.state.recent.length]).toEqual([30, 35]);
  expect(bob.state.recent.at(-1)).toEqual({ number: 1, name: "Ann", text: "line 1" });
});
