import { spawnSync } from "node:child_process";
import { connect } from "hyper-durable/client";
import { afterAll, beforeAll, expect, it, onTestFinished } from "vitest";
import type { Board } from "../../examples/board/worker/board.js";
import { startScript } from "../support/wrangler.js";

const patiently = { timeout: 60_000, interval: 10 };

let server: Awaited<ReturnType<typeof startScript>>;
beforeAll(async () => {
  server = await startScript("start:board");
});
afterAll(() => server.dispose());

async function join(board, name) {
  const url = `${server.url}/parties/board/${board}?${new URLSearchParams({ name })}`;
  const room = connect<typeof Board>(url, { backoff: { minMs: 50, maxMs: 200 } });
  onTestFinished(room.close);
  await room.ready;
  return room;
}

const cards = (room) => room.state.cards.map(({ column, text }) => `${column}: ${text}`);
const online = (room) => [...room.state.online.values()].sort();

it("shows one client's edits to the others on that board", async () => {
  const ada = await join("edits", "Ada");
  const grace = await join("edits", "Grace");
  const id = await ada.call.add("To do", "  <b>día</b> 🦆 ");
  const card = { id, column: "To do", text: "<b>día</b> 🦆", author: "Ada" };
  await expect.poll(() => grace.state.cards, patiently).toEqual([card]);
  expect((await join("other", "Linus")).state.cards).toEqual([]);

  await grace.call.move(id, "Done");
  await expect.poll(() => ada.state.cards, patiently).toEqual([{ ...card, column: "Done" }]);

  await Promise.all([ada.call.remove(id), grace.call.remove(id)]);
  expect([ada.state.cards, grace.state.cards]).toEqual([[], []]);
  await expect(ada.call.move(id, "Doing")).rejects.toMatchObject({ status: 404 });
});

it("moves a card above another, or last when that one has left the column", async () => {
  const ada = await join("order", "Ada");
  const [a, b, c] = await Promise.all([..."abc"].map((text) => ada.call.add("To do", text)));
  await ada.call.move(c, "To do", a);
  await ada.call.move(a, "To do", a);
  expect(cards(ada)).toEqual(["To do: c", "To do: a", "To do: b"]);
  await ada.call.move(a, "Done");
  await ada.call.move(b, "Done", c);
  expect(cards(ada)).toEqual(["To do: c", "Done: a", "Done: b"]);
});

it("lists who is online as people come, change their names and go", async () => {
  const ada = await join("people", "Ada");
  const guest = await join("people", "Guest");
  expect(online(guest)).toEqual(["Ada", "Guest"]);
  await guest.call.rename("Grace");
  await expect.poll(() => ada.state.online.get(guest.id), patiently).toBe("Grace");
  guest.close();
  await expect.poll(() => online(ada), patiently).toEqual(["Ada"]);
});

it("keeps the cards through a kill, and forgets who left meanwhile", async () => {
  const ada = await join("kill", "Ada");
  const grace = await join("kill", "Grace");
  await ada.call.move(await ada.call.add("To do", "survive"), "Doing");
  expect(online(ada)).toEqual(["Ada", "Grace"]);

  await server.kill();
  await expect.poll(() => ada.status, patiently).toBe("reconnecting");
  grace.close();
  await server.start();
  await expect.poll(() => ada.status, patiently).toBe("open");
  expect(online(ada)).toEqual(["Ada"]);
  expect(cards(await join("kill", "Linus"))).toEqual(["Doing: survive"]);
});

it("refuses bad input, says why, and changes nothing", async () => {
  const ada: any = await join("bad", "Ada");
  const id = await ada.call.add("To do", "x".repeat(200));
  const before = ada.state;
  for (const [method, args, why] of [
    ["add", ["To do", " \n"], "A card needs 1 to 200 characters"],
    ["add", ["To do", "x".repeat(201)], "A card needs 1 to 200 characters"],
    ["add", ["To do", ["text"]], "A card needs 1 to 200 characters"],
    ["add", ["Later", "text"], "To do, Doing, Done"],
    ["move", [id, "constructor"], "To do, Doing, Done"],
    ["rename", ["x".repeat(25)], "A name needs 1 to 24 characters"],
    ["destroy", [], "not in options.callable"],
  ] as const) {
    await expect(ada.call[method](...args)).rejects.toThrow(why);
  }
  expect(ada.state).toEqual(before);
  await expect(join("bad", "")).rejects.toThrow("A name needs 1 to 24 characters");
  expect(online(await join("bad", "Grace"))).toEqual(["Ada", "Grace"]);
});

it("holds 500 cards", async () => {
  const ada = await join("full", "Ada");
  const ids = await Promise.all(Array.from({ length: 500 }, () => ada.call.add("Done", "card")));
  await expect(ada.call.add("Done", "more")).rejects.toThrow("A board holds 500 cards");
  await ada.call.remove(ids[0]);
  const more = await ada.call.add("Done", "more");
  await expect(ada.call.restore(ids[0])).rejects.toThrow("A board holds 500 cards");
  await ada.call.move(more, "Doing");
  await ada.call.remove(more);
  await ada.call.restore(ids[0]);
  expect([ada.state.cards.length, ada.state.cards[0].id]).toEqual([500, ids[0]]);
});

it("restores each of the last 20 deleted cards, once", async () => {
  const ada = await join("undo", "Ada");
  const ids = await Promise.all(Array.from({ length: 21 }, (_, n) => ada.call.add("Done", `${n}`)));
  await Promise.all(ids.map((id) => ada.call.remove(id)));
  await expect(ada.call.restore(ids[0])).rejects.toThrow("too long ago");
  for (const at of [2, 1, 1]) await ada.call.restore(ids[at]);
  expect(cards(ada)).toEqual(["Done: 1", "Done: 2"]);
});

it("serves a page that may load only its own files, and none of the room's code", async () => {
  const page = await fetch(server.url);
  expect(page.headers.get("Content-Security-Policy")).toContain("default-src 'self'");
  expect(await page.text()).toContain('src="bundle.js"');
  const bundle = await (await fetch(`${server.url}/bundle.js`)).text();
  expect(bundle).toContain("/parties/board/");
  expect(bundle).not.toContain("cloudflare:workers");
  expect((await fetch(`${server.url}/missing`)).status).toBe(404);
});

it.each(["worker", "page"])("type-checks examples/board/%s", (project) => {
  const args = ["-p", `examples/board/${project}`];
  const { status, stdout } = spawnSync("tsc", args, { encoding: "utf8" });
  expect({ status, stdout }).toEqual({ status: 0, stdout: "" });
});
