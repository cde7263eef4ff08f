import { connect } from "hyper-durable/client";
import { HyperRoom } from "hyper-durable/room";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { spawnRoom, until } from "../room/support.js";
import { failure, io } from "../support/objects.js";

let wakes = 0;

class Chat extends HyperRoom<any> {
  static options: any = { sync: ["lines"], callable: ["say", "hold"] };
  lines: unknown[] = [];
  events: string[] = [];
  onStart() {
    wakes++;
  }
  onConnect({ id }) {
    this.events.push(`${id} came`);
  }
  onClose({ id }) {
    this.events.push(`${id} left`);
  }
  onMessage(_connection, message) {
    this.lines.push(message);
  }
  say(line) {
    this.lines.push(line);
  }
  hold(ms) {
    return this.transaction(() => io(ms));
  }
  tell(id, text) {
    this.getConnection(id).send(text);
  }
  answer(request, response) {
    this.ctx.setWebSocketAutoResponse(new WebSocketRequestResponsePair(request, response));
  }
  dropAll(code) {
    for (const connection of this.getConnections()) connection.close(code);
  }
}

function heardBy(room) {
  const heard: unknown[] = [];
  room.onMessage((message) => heard.push(message));
  return heard;
}

describe("the heartbeat", () => {
  it("notices a silent link", async () => {
    const room = await spawnRoom(Chat).ready({ heartbeatMs: 100 });
    room.mute();
    expect((await failure(room.call.say("lost"))).message).toMatch(/heartbeat/);
    await room.call.say("found");
    expect(room.state.lines).toEqual(["found"]);
  });

  it("lets the room sleep, and is hidden from the app", async () => {
    const { ready, evict } = spawnRoom(Chat);
    const room = await ready({ heartbeatMs: 100 });
    const heard = heardBy(room);
    await evict();
    const before = wakes;
    await until(() => expect(room.sent.length).toBeGreaterThan(3));
    expect([wakes, heard, room.sockets.length]).toEqual([before, [], 1]);
  });

  it("is sent by a client that only listens to a busy room", async () => {
    const { ready, stub } = spawnRoom(Chat);
    const room = await ready({ heartbeatMs: 200 });
    const chatter = setInterval(() => {
      room.current().dispatchEvent(new MessageEvent("message", { data: "news" }));
    }, 5);
    await until(() => expect(room.sent.length).toBeGreaterThan(2)).finally(() =>
      clearInterval(chatter),
    );
    expect([room.sockets.length, await stub.lines]).toEqual([1, []]);
  });

  it("goes once an interval from a client that talks too", async () => {
    const room = spawnRoom(Chat).client({ heartbeatMs: 60_000 });
    await room.ready;
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    onTestFinished(() => void vi.useRealTimers());
    const beats = () => room.sent.filter((data) => data === '["beat"]').length;
    // The next link's timers are all fake.
    room.reconnect();
    await room.call.say("back");
    for (let turn = 0; turn < 4; turn++) {
      vi.advanceTimersByTime(50_000);
      await room.call.say("talking");
    }
    expect(beats()).toBe(3);
    room.close();
    expect(vi.getTimerCount()).toBe(0);
  });

  it.each([
    [undefined, "15000"],
    [0, "0"],
  ])("of %s ms is told to the room", async (heartbeatMs, told) => {
    const urls: URL[] = [];
    const onBeforeConnect = ({ url }) => void urls.push(new URL(url));
    await spawnRoom(Chat, { routing: { onBeforeConnect } }).ready({ heartbeatMs });
    expect(urls.map((url) => url.searchParams.get("_beat"))).toEqual([told]);
  });

  it("can be turned off", async () => {
    const { ready } = spawnRoom(Chat);
    const [room, beating] = [await ready({ heartbeatMs: 0 }), await ready({ heartbeatMs: 100 })];
    await until(() => expect(beating.sent).not.toEqual([]));
    expect(room.sent).toEqual([]);
  });

  it("uses the app's auto-response, whose own pings get their pongs", async () => {
    const { ready, stub, evict } = spawnRoom(Chat);
    await stub.answer("ping", "pong");
    const room = await ready({ heartbeatMs: 100 });
    const heard = heardBy(room);
    await evict();
    const before = wakes;
    room.send("ping");
    await until(() => expect(room.sent.length).toBeGreaterThan(2));
    expect([new Set(room.sent), heard, wakes]).toEqual([new Set(["ping"]), ["pong"], before]);
  });

  it("follows an auto-response that the app sets later", async () => {
    const { ready, stub } = spawnRoom(Chat);
    const [idle, eager] = [await ready({ heartbeatMs: 100 }), await ready()];
    const heard = heardBy(eager);
    await stub.answer("ping", "pong");
    eager.send("ping");
    await until(() => expect(idle.sent).toContain("ping"));
    expect([heard, idle.sockets.length, await stub.lines]).toEqual([["pong"], 1, []]);
  });

  it("stays open when pings are on their way as the app changes its auto-response", async () => {
    const { ready, stub } = spawnRoom(Chat);
    await stub.answer("ping", "pong");
    const room = await ready();
    await stub.answer("marco", "polo");
    room.send("ping");
    room.send("ping");
    await room.call.say("still here");
    expect(room.sockets).toHaveLength(1);
  });
});

describe("a client that comes back", () => {
  it("replaces its old socket, whose onClose runs first and once", async () => {
    let closeEvents = 0;
    class Counting extends Chat {
      async webSocketClose(socket, code, reason, wasClean) {
        await super.webSocketClose(socket, code, reason, wasClean);
        closeEvents++;
      }
    }
    const { ready, stub, evict } = spawnRoom(Counting);
    const room = await ready({ id: "ann" });
    const heard = heardBy(room);
    room.mute();
    await evict();
    room.reconnect();
    await room.call.say("back");
    await stub.tell("ann", "welcome");
    room.sockets[0].close(1000);
    await until(() => expect([heard, closeEvents]).toEqual([["welcome"], 1]));
    expect(await stub.events).toEqual(["ann came", "ann left", "ann came"]);
  });

  it("cannot be imitated with its id, or with the URL that the room shows", async () => {
    const { ready, inside, socket } = spawnRoom(Chat);
    const room = await ready({ id: "ann" });
    const uri = await inside((chat) => chat.getConnection("ann").uri);
    await ready({ id: "ann" });
    await socket(new URL(uri).search);
    await room.call.say("still here");
    expect(room.sockets).toHaveLength(1);
  });
});

it.each([1011, 1012])("does not wait for the socket's close event after a %i", async (code) => {
  const { ready, stub } = spawnRoom(Chat);
  const room = await ready();
  const socket = room.current();
  const dispatch = socket.dispatchEvent.bind(socket);
  socket.dispatchEvent = (event) => event.type === "close" || dispatch(event);
  await stub.dropAll(code);
  await until(() => expect([room.sockets.length, room.status]).toEqual([2, "open"]));
});

describe("the rate", () => {
  class Slow extends Chat {
    static options = { messagesPerSecond: 5 };
  }

  it("is kept by a client with a queue, which loses nothing", async () => {
    const room = spawnRoom(Slow).client({ offlineMs: 300 });
    const lines = Array.from({ length: 30 }, (_, at) => `${at}`);
    for (const line of lines) room.send(line);
    await room.call.say("last");
    expect([room.state.lines, room.sockets.length]).toEqual([[...lines, "last"], 1]);
  });

  it("does not count as a flood the messages that a transaction held back", async () => {
    class Quick extends Chat {
      static options = { messagesPerSecond: 10 };
    }
    const { socket, stub } = spawnRoom(Quick);
    const { ws } = await socket();
    const held = stub.hold(7000);
    for (let sent = 0; sent < 56; sent++) {
      await io(125);
      ws.send("line");
    }
    await held;
    await until(async () => expect(await stub.lines).toHaveLength(56));
    expect(ws.readyState).toBe(WebSocket.OPEN);
  });
});

it("keeps what is sent on a socket that is closing", async () => {
  const room = await spawnRoom(Chat).ready();
  const socket = room.current();
  socket.readyState = WebSocket.CLOSING;
  room.send("kept");
  const call = room.call.say("too");
  socket.dispatchEvent(new CloseEvent("close", { code: 1006 }));
  await call;
  expect(room.state.lines).toEqual(["kept", "too"]);
});

describe("with offlineMs: Infinity", () => {
  function fakeTimers() {
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    onTestFinished(() => void vi.useRealTimers());
  }

  it("a call outlasts any outage, and ends with the client", async () => {
    const room = await spawnRoom(Chat).ready({ offlineMs: Infinity });
    fakeTimers();
    room.reconnect();
    const call = room.call.say("patient");
    vi.advanceTimersByTime(2 ** 32);
    vi.useRealTimers();
    await call;
    expect(room.state.lines).toEqual(["patient"]);
    room.reconnect();
    const last = failure(room.call.say("never"));
    room.close();
    expect((await last).code).toBe("DISCONNECTED");
  });

  it("a socket that leads to no room is still found out", async () => {
    const onBeforeConnect = (request) => new Request(request.url.split("?")[0], request);
    fakeTimers();
    const room = spawnRoom(Chat, { routing: { onBeforeConnect } }).client({ offlineMs: Infinity });
    await until(() => expect(room.sockets).toHaveLength(1));
    expect(room.status).toBe("connecting");
    vi.advanceTimersByTime(10_000);
    expect(room.error.message).toMatch(/query string/);
  });
});

it("tells the time by the room's clock, and by the device's if the room gives none", async () => {
  vi.setSystemTime(5_000_000);
  onTestFinished(() => void vi.useRealTimers());
  const room = spawnRoom(Chat).client();
  const { now } = room;
  expect(now()).toBe(5_000_000);
  await room.ready;
  const [, hello] = JSON.parse(room.frames[0].slice(1));
  expect(hello.now).toBe(5_000_000);
  // Here the room shares the client's clock, so another time has to be put into its greeting.
  function greet(time) {
    const data = `\x1e${JSON.stringify(["hello", { ...hello, now: time }])}`;
    room.current().dispatchEvent(new MessageEvent("message", { data }));
  }
  greet(1000);
  vi.setSystemTime(5_000_250);
  expect(now()).toBe(1250);
  greet(undefined);
  expect(now()).toBe(5_000_250);
});

it("says so when the Worker drops the query string", async () => {
  const onBeforeConnect = (request) => new Request(request.url.split("?")[0], request);
  const room = spawnRoom(Chat, { routing: { onBeforeConnect } }).client({ offlineMs: 300 });
  expect((await failure(room.ready)).message).toMatch(/query string/);
});

it("tries again when the function that gives its URL fails", async () => {
  let asked = 0;
  const room = connect(() => Promise.reject(new Error(`No token ${++asked}`)), {
    backoff: { minMs: 1 },
  });
  onTestFinished(room.close);
  await until(() => expect(asked).toBeGreaterThan(2));
  expect([room.status, room.error?.message]).toEqual([
    "connecting",
    expect.stringContaining("No token"),
  ]);
});
