import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { connect, HyperError } from "hyper-durable/client";
import PartySocket from "partysocket";
import { describe, expect, it, vi } from "vitest";
import { startWorkerd } from "../support/workerd.js";
import type { Board } from "./room-worker.js";

const until = (check) => vi.waitFor(check, { timeout: 60_000, interval: 10 });
const texts = (room) => room.state.cards.map((card) => card.text);

/** A runtime process of this test's own, and clients for it. */
async function serve({ onTestFinished }, compatibilityDate?: string) {
  const main = "test/e2e/room-worker.ts";
  const server = await startWorkerd({
    main,
    objects: { BOARD: "Board", SEATING: "Seating" },
    compatibilityDate,
  });
  onTestFinished(server.dispose);
  return {
    ...server,
    live(path = "/parties/board/main", options = {}) {
      const backoff = { minMs: 20, maxMs: 200 };
      const room = connect<typeof Board>(server.url + path, { backoff, ...options });
      onTestFinished(room.close);
      return room;
    },
    async party(options) {
      const { host } = new URL(server.url);
      const socket = new PartySocket({ host, party: "board", room: "main", ...options });
      onTestFinished(() => socket.close());
      const messages: any[] = [];
      socket.binaryType = "arraybuffer";
      socket.addEventListener("message", ({ data }) => messages.push(data));
      await once(socket, "open");
      return { socket, messages };
    },
    json: async (path, body?): Promise<any> =>
      (
        await fetch(server.url + path, body && { method: "POST", body: JSON.stringify(body) })
      ).json(),
  };
}

describe.concurrent("a room in a running runtime", () => {
  it.for([
    ["comes back", ["asked", "seated", "left", "asked", "seated"], 1],
    ["stays away", ["asked", "seated", "left"], 0],
  ])(
    "keeps its hooks in order if a link drops in onConnect, and it %s",
    async ([, log, open], test) => {
      const { live, json } = await serve(test);
      const path = "/parties/seating/main";
      const room = live(path);
      await until(async () => expect((await json(path)).log).toEqual(["asked"]));
      if (open) room.reconnect();
      else room.close();
      await json(path);
      await json(path, {});
      await until(async () => expect(await json(path)).toEqual({ log, open }));
    },
  );

  it.for([
    ["2026-08-04", "to its end"],
    ["2024-04-03", "until its first await"],
  ])("at %s, tells a method who called it %s", async ([date, howLong], test) => {
    const { live } = await serve(test, date);
    const rooms = ["ann", "bob", "cy"].map((id) => live(undefined, { id }));
    await Promise.all(rooms.map((room) => room.ready));
    expect(await Promise.all(rooms.map((room) => room.call.who()))).toEqual(
      rooms.map(({ id }) => {
        const later = howLong === "to its end" ? id : undefined;
        return { atFirst: id, afterTimer: later, inTransaction: later, atLast: later };
      }),
    );
  });

  it("keeps its sockets, their state and their subscriptions while it hibernates", async (test) => {
    const { live, party, json } = await serve(test);
    const room = live();
    const ann = await party({ id: "a", query: { user: "Ann" } });
    await room.call.add("before");
    const [first] = room.state.cards;
    const statuses = new Set();
    room.subscribe(() => statuses.add(room.status));

    // The runtime evicts an object that has been idle for 10 s, and asking ends the idleness.
    const wake = await room.call.wake();
    do await sleep(12_000);
    while ((await room.call.wake()) === wake);

    await room.call.add("after");
    expect(texts(room)).toEqual(["before", "after"]);
    expect(room.state.cards[0]).toBe(first);
    expect(statuses).toEqual(new Set(["open"]));
    expect(await json("/publish?room=main", { to: "Ann" })).toBe(1);
    ann.socket.send("hi");
    const news = '{"topic":"news","id":"mine","payload":{"to":"Ann"}}';
    await until(() => expect(ann.messages).toEqual([news, "main a Ann: hi"]));
  });

  it("has stored all that a client saw when it is killed, and the client catches up", async (test) => {
    const { live, kill, start } = await serve(test);
    const [writer, watcher] = [live(), live()];
    await Promise.all([writer.ready, watcher.ready]);
    const killed = new Promise((resolve) => {
      const stop = watcher.subscribe(({ cards }) => {
        if (cards.length < 20) return;
        stop();
        resolve(kill());
      });
    });
    const calls = [writer.call.hang("hung")];
    for (let n = 0; n < 300; n++) calls.push(writer.call.add(`${n}`) as any);
    const outcomes: any[] = await Promise.allSettled(calls);
    await killed;
    await until(() => expect(watcher.status).toBe("reconnecting"));
    const seen = [texts(writer), texts(watcher)];
    expect(outcomes[0].reason).toBeInstanceOf(HyperError);
    expect(outcomes[0].reason.code).toBe("OUTCOME_UNKNOWN");

    await start();
    await writer.call.add("last");
    await until(() => expect(texts(watcher)).toEqual(texts(writer)));
    const stored = texts(writer);
    for (const before of seen) expect(stored.slice(0, before.length)).toEqual(before);
    const answered = outcomes.flatMap(({ status }, n) =>
      status === "fulfilled" ? `${n - 1}` : [],
    );
    expect(stored).toEqual(expect.arrayContaining(["hung", ...answered]));
    expect(new Set(stored).size).toBe(stored.length);
  });

  it("is caught up with after a reset, at a fresh address", async (test) => {
    const { url } = await serve(test);
    const address = vi.fn(async () => `${url}/parties/board/main`);
    const room = connect<typeof Board>(address, { backoff: { minMs: 20 } });
    test.onTestFinished(room.close);
    await room.call.add("kept");
    await expect(room.call.crash()).rejects.toMatchObject({ code: "OUTCOME_UNKNOWN" });
    await room.call.add("next");
    expect(texts(room)).toEqual(["kept", "next"]);
    expect(address.mock.calls.length).toBeGreaterThan(1);
  });

  it.for(["2024-04-03", "2026-12-01"])("serves partysocket unchanged at %s", async (date, test) => {
    const { live, party, json, url } = await serve(test, date);
    const ann = await party({ id: "same", query: { user: "Ann" } });
    const bob = await party({ id: "same", query: { user: "Bob" }, protocols: ["chat"] });
    await live().call.add("not for plain sockets");
    bob.socket.send("bye");
    bob.socket.close(4000);
    await until(async () => expect(await json("/parties/board/main")).toEqual(["same 4000"]));
    ann.socket.send(new Uint8Array([1, 2]));
    const bytes = new Uint8Array([1, 2]).buffer;
    await until(() => expect(ann.messages).toEqual(["main same Bob: bye", bytes]));

    const plain = new WebSocket(`${url}/parties/board/main`);
    await once(plain, "open");
    plain.close();
    expect((await once(plain, "close"))[0].wasClean).toBe(true);
  });

  it("stops a client that is refused for good, and tells it why", async (test) => {
    const { live } = await serve(test);
    class FromElsewhere extends WebSocket {
      constructor(url) {
        super(url, { headers: { Origin: "https://elsewhere.test" } } as any);
      }
    }
    const cases = [
      [live("/parties/board/main?expired"), /Sign in/],
      [live("/parties/board/main?banned"), /4403: Banned/],
      [live("/parties/bored/main"), /bored\/main answers 404/],
      [live("/parties/board/main", { WebSocket: FromElsewhere }), /elsewhere.test.*origins/],
    ] as const;
    for (const [room, message] of cases) {
      await expect(room.ready).rejects.toThrow(message);
      expect(room.status).toBe("closed");
    }
  });

  it("reaches listeners that Shards has spread over a pool", async (test) => {
    const { live, json } = await serve(test);
    const heard: unknown[] = [];
    const rooms = Array.from({ length: 12 }, (_, n) => {
      const room = live(`/pool?user=${n % 2 ? "Ann" : "Bob"}`, { id: `listener ${n}` });
      room.onMessage(() => heard.push(n));
      return room;
    });
    await Promise.all(rooms.map((room) => room.ready));
    const sent = await json("/publish", { to: "Ann" });
    expect(sent.filter(Boolean).length).toBeGreaterThan(1);
    await until(() => expect(heard.toSorted()).toEqual([1, 11, 3, 5, 7, 9]));
  });
});
