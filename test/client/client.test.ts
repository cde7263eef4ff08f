import { HyperError } from "hyper-durable";
import { connect } from "hyper-durable/client";
import { HyperRoom } from "hyper-durable/room";
import { describe, expect, it, vi } from "vitest";
import { loggedErrors, spawnRoom, until } from "../room/support.js";
import { failure } from "../support/objects.js";

class Board extends HyperRoom {
  static options = { sync: ["cards", "votes"], callable: ["add", "vote"] };
  cards = [{ text: "first" }];
  votes = new Map([["a", 1]]);
  add(text) {
    return this.cards.push({ text });
  }
  vote(key) {
    this.votes.set(key, 1);
  }
  drop(code) {
    for (const connection of this.getConnections()) connection.close(code, "Go away");
  }
  onMessage(connection, message) {
    connection.send(message);
  }
}

describe("state", () => {
  it("is a frozen snapshot that shares what did not change", async () => {
    const room = await spawnRoom(Board).ready();
    const before = room.state;
    await room.call.add("second");
    expect(before.cards).toEqual([{ text: "first" }]);
    expect(room.state).toBe(room.state);
    expect(room.state.votes).toBe(before.votes);
    expect(room.state.cards[0]).toBe(before.cards[0]);
    expect(() => room.state.cards.push({})).toThrow(TypeError);
    expect(() => Object.assign(room.state.cards[0], { text: "" })).toThrow(TypeError);
  });

  it("recovers from a change that no freezing can prevent", async () => {
    const room = await spawnRoom(Board).ready();
    Map.prototype.clear.call(room.state.votes);
    await room.call.vote("b");
    expect([...room.state.votes.keys()]).toEqual(["a", "b"]);
  });

  it("tells listeners until they stop, even past one that throws", async () => {
    const logged = loggedErrors();
    const room = await spawnRoom(Board).ready();
    const { subscribe } = room;
    const listener = vi.fn();
    subscribe(() => expect.unreachable());
    const stop = subscribe(listener);
    await room.call.add("second");
    expect(listener.mock.calls).toEqual([[room.state]]);
    stop();
    await room.call.add("third");
    expect(listener).toHaveBeenCalledOnce();
    expect(logged).toHaveLength(2);
  });
});

it("sends what was asked before it connected, in order", async () => {
  const room = spawnRoom(Board).client();
  const heard: any[] = [];
  room.onMessage((message) => heard.push(message));
  expect([room.status, room.state]).toEqual(["connecting", {}]);
  const bytes = new Uint8Array([1, 2]);
  room.send("text");
  room.send(bytes);
  bytes.fill(0);
  expect(await Promise.all([room.call.add("a"), room.call.add("b")])).toEqual([2, 3]);
  expect([heard[0], [...new Uint8Array(heard[1])]]).toEqual(["text", [1, 2]]);
});

it("rejects a call that is cut off, sends it once, and catches up", async () => {
  const { ready, stub } = spawnRoom(Board);
  const room = await ready();
  const { votes } = room.state;
  const statuses: string[] = [];
  room.subscribe(() => statuses.push(room.status));
  room.mute({ up: false, down: true });
  const call = failure(room.call.add("once"));
  await until(async () => expect(await stub.cards).toHaveLength(2));
  room.reconnect();
  expect((await call).code).toBe("OUTCOME_UNKNOWN");
  expect(await room.call.add("after")).toBe(3);
  expect(room.state.cards.map((card) => card.text)).toEqual(["first", "once", "after"]);
  expect(room.state.cards).toEqual(await stub.cards);
  expect(room.state.votes).toBe(votes);
  expect(statuses).toEqual(["reconnecting", "open", "open"]);
  expect(room.error).toBeUndefined();
});

it("refuses a call or a message that is too large, and nothing else", async () => {
  const room = spawnRoom(Board).client();
  const large = "x".repeat(1.1e6);
  for (const length of [3, 5]) {
    const calls = [room.call.add("a"), failure(room.call.add(large)), room.call.add("b")];
    const [, error, last] = await Promise.all(calls);
    expect([error.code, error.message, last]).toEqual([
      "TOO_LARGE",
      expect.stringContaining("1048576 bytes"),
      length,
    ]);
  }
  expect(() => room.send(large)).toThrow(/1048576 bytes/);
  expect(room.sockets).toHaveLength(1);
});

it("refuses what cannot travel, and stays connected", async () => {
  const room = await spawnRoom(Board).ready();
  const cycle: any = {};
  cycle.self = cycle;
  expect((await failure(room.call.add(cycle))).message).toMatch(/100 levels/);
  expect((await failure(room.call.add(() => {}))).message).toMatch(/Function/);
  expect(() => room.send({ text: "hi" })).toThrow(/text or bytes/);
  expect(await room.call.add("fine")).toBe(2);
});

describe("a refusal", () => {
  it.each([1008, 4403])("by close code %i stops it for good", async (code) => {
    const { ready, stub } = spawnRoom(Board);
    const room = await ready();
    await stub.drop(code);
    await until(() => expect(room.status).toBe("closed"));
    expect(await failure(room.call.add("late"))).toBe(room.error);
    expect(room.error.message).toContain(`${code}: Go away`);
  });

  it("by onBeforeConnect rejects ready and the waiting calls", async () => {
    const onBeforeConnect = vi.fn(() => new Response("Sign in", { status: 401 }));
    const room = spawnRoom(Board, { routing: { onBeforeConnect } }).client();
    const call = failure(room.call.add("early"));
    expect(await failure(room.ready)).toMatchObject({ message: "Sign in", status: 401 });
    expect(await call).toBe(room.error);
    expect(room.status).toBe("closed");
    expect(onBeforeConnect).toHaveBeenCalledOnce();
  });

  it("by a throw in onConnect arrives whole", async () => {
    loggedErrors();
    const message = "Не сегодня. ".repeat(30);
    const room = spawnRoom(
      class extends Board {
        onConnect() {
          throw new HyperError(message, { status: 403, code: "BANNED" });
        }
      },
    ).client();
    expect(await failure(room.ready)).toMatchObject({ message, code: "BANNED" });
  });

  it("that may pass is tried again, and a call that gave up waiting is never sent", async () => {
    let busy = true;
    const onBeforeConnect = () => (busy ? new Response("Busy", { status: 503 }) : undefined);
    const room = spawnRoom(Board, { routing: { onBeforeConnect } }).client({ offlineMs: 20 });
    expect((await failure(room.call.add("stale"))).code).toBe("DISCONNECTED");
    await until(() => expect(room.error?.message).toBe("Busy"));
    busy = false;
    await room.ready;
    expect(await room.call.add("fresh")).toBe(2);
  });
});

it("leaves the room on close, and rejects what is unfinished", async () => {
  const { ready, client, inside } = spawnRoom(Board);
  const room = await ready();
  const call = room.call.add("last");
  room.close();
  expect((await failure(call)).code).toBe("OUTCOME_UNKNOWN");
  expect(() => room.send("late")).toThrow(/closed/);
  const early = client();
  early.close();
  expect((await failure(early.ready)).code).toBe("DISCONNECTED");
  await until(async () => expect(await inside((board) => board.getConnections().length)).toBe(0));
});

it("refuses a bad address or option at once", () => {
  expect(() => connect("localhost:8787/parties/a/b")).toThrow(/ws:\/\/localhost/);
  expect(() => connect("/parties/a/b")).toThrow(HyperError);
  expect(() => connect("ws://rooms.test", { backoff: { minMs: -1 } })).toThrow(/minMs/);
});
