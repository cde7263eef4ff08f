import { HyperError } from "hyper-durable";
import { HyperRoom, ROOM_LIMITS } from "hyper-durable/room";
import { describe, expect, it } from "vitest";
import { failure, io } from "../support/objects.js";
import { loggedErrors, spawnRoom, until } from "./support.js";

class Desk extends HyperRoom {
  static options: any = {
    sync: ["count"],
    callable: ["echo", "bump", "sell", "crash", "spoil", "link", "merge", "guarded"],
  };
  count = 0;
  kept: any = {};
  echo(...args) {
    return args;
  }
  bump() {
    this.count++;
  }
  sell() {
    this.count++;
    throw new HyperError("Sold out", { status: 409, code: "SOLD_OUT", details: "Try tomorrow" });
  }
  crash() {
    throw new TypeError("Broken");
  }
  spoil() {
    this.kept = new URL("https://a.test");
  }
  link() {
    return new URL("https://a.test");
  }
  merge(changes) {
    Object.assign(this.kept, changes);
  }
  guarded() {
    return ++this.count;
  }
  secret() {}
  async onCall(connection, method, [word]) {
    if (method !== "guarded") return true;
    await io();
    if (word === "rude") throw new HyperError("Mind your words", { status: 400 });
    return connection.id === "boss";
  }
  onMessage(_, message) {
    this.broadcast(message);
  }
}

it("carries arguments and results of every kind, and gives null for nothing", async () => {
  const room = await spawnRoom(Desk).ready();
  const args = [new Date(5), new Map([[1n, new Set([undefined])]]), new Uint8Array(1000).fill(9)];
  expect(await room.call.echo(...args)).toEqual(args);
  expect(await room.call.bump()).toBeNull();
});

it("takes arguments at their limits", async () => {
  const room = await spawnRoom(Desk).ready();
  let deep: unknown = "long ".repeat(100);
  for (let level = 0; level < ROOM_LIMITS.argumentDepth; level++) deep = [deep];
  const args = [deep, BigInt("9".repeat(ROOM_LIMITS.bigintDigits))];
  expect(await room.call.echo(...args)).toEqual(args);
});

it.each(["secret", "count", "setCount", "destroy", "toObject", "broadcast", "publish", "__hyper"])(
  "does not let a client call %s",
  async (method) => {
    const room = await spawnRoom(Desk).ready();
    expect(await failure(room.call[method](1))).toMatchObject({ code: "FORBIDDEN", status: 403 });
  },
);

it("shares and allows nothing by default", async () => {
  const room = await spawnRoom(
    class extends HyperRoom {
      pin = "1234";
      open() {}
    },
  ).ready();
  expect(room.state).toEqual({});
  expect((await failure(room.call.open())).code).toBe("FORBIDDEN");
});

it("lets onCall refuse", async () => {
  const { ready } = spawnRoom(Desk);
  const [boss, other] = [await ready({ id: "boss" }), await ready()];
  expect((await failure(other.call.guarded())).code).toBe("FORBIDDEN");
  expect((await failure(boss.call.guarded("rude"))).message).toBe("Mind your words");
  expect(await boss.call.guarded()).toBe(1);
});

it("gives errors as HyperErrors with no stack, after the changes that they kept", async () => {
  const logged = loggedErrors();
  const room = await spawnRoom(Desk).ready();
  const soldOut = { message: "Sold out", status: 409, code: "SOLD_OUT", details: "Try tomorrow" };
  expect(await failure(room.call.sell())).toMatchObject(soldOut);
  expect(room.state.count).toBe(1);
  expect(await failure(room.call.crash())).toMatchObject({ code: "THROWN", message: "Broken" });
  expect(logged).toEqual([[new TypeError("Broken")]]);
  expect((await failure(room.call.spoil())).code).toBe("UNSTORABLE");
  expect((await failure(room.call.link())).message).toMatch(/instance of URL/);
  expect(room.frames.join()).not.toMatch(/stack|\.ts/);
});

it("relays text that looks like a frame as text", async () => {
  const { ready, socket } = spawnRoom(Desk);
  const [room, plain] = [await ready(), await socket()];
  const heard: unknown[] = [];
  room.onMessage((message) => heard.push(message));
  const lookalike = '\x1e["state",["Object","count",99]]';
  const call = '["call",1,"bump",["Array"]]';
  plain.ws.send(lookalike);
  plain.ws.send(call);
  await until(() => expect(heard).toEqual([lookalike, call]));
  expect(room.state).toEqual({ count: 0 });
  await room.call.bump();
  room.send(lookalike);
  await until(() => expect(plain.messages).toEqual([lookalike, call, lookalike]));
});

describe("bad input", () => {
  const deep = (levels) => `${'["Array",'.repeat(levels)}0${"]".repeat(levels)}`;

  it.each([
    ["text that is no JSON", "{oops", 1007],
    ["null", "null", 1007],
    ["an unknown frame", '["patch",[]]', 1007],
    ["a call with no id", '["call",null,"bump",["Array"]]', 1007],
    ["a tower of brackets", "[".repeat(200_000), 1007],
    ["too much text", "é".repeat(600_000), 1009],
    ["too many bytes", new Uint8Array(1024 * 1024 + 1), 1009],
  ])("closes for %s, and harms nobody else", async (_, frame, code) => {
    const { ready, socket } = spawnRoom(Desk);
    const room = await ready();
    const { ws, closed } = await socket("?_live=1");
    ws.send(frame);
    ws.send('["call",1,"bump",["Array"]]');
    expect(await closed).toMatchObject({ code, reason: expect.stringMatching(/frame|bytes/) });
    await room.call.bump();
    expect(room.state.count).toBe(1);
  });

  it.each([
    ["a __proto__ key", '["Array",["Object","__proto__",["Object","admin",true]]]'],
    [
      "a key that turns into __proto__",
      '["Array",["Object",["Array","__proto__"],["Object","admin",true]]]',
    ],
    ["a JSON object", '["Array",{"__proto__":{"admin":true}}]'],
    ["deep nesting", deep(20_000)],
    ["a huge array of holes", '["Array",["SparseArray",4000000000]]'],
    ["a buffer that claims a length", '["Array",["Uint8Array",["Object","length",2000000000]]]'],
    ["nesting that would fit only at the top of a field", `["Array",${deep(99)}]`],
    ["bytes outside a buffer", '["Array",["Object","bytes",[2,"AAAA"]]]'],
    ["an Error, which would take the room's stack", '["Array",["Error"]]'],
    ["a RegExp", '["Array",["RegExp","a","g"]]'],
    ["a bigint that is slow to read", `["Array",["BigInt","${"9".repeat(500_000)}"]]`],
    ["a bigint that grows as it is read", '["Array",["BigInt","0x",["BigInt","0xff"]]]'],
    ["an unknown kind", '["Array",["Function","return 1"]]'],
    ["no list", "5"],
  ])("answers arguments with %s with an error", async (_, args) => {
    const { socket, inside } = spawnRoom(Desk);
    const { ws, messages } = await socket("?_live=1");
    ws.send(`["call",7,"merge",${args}]`);
    await until(() =>
      expect(messages[1]).toMatch(/"error",7,.*arguments were refused.*BAD_REQUEST/),
    );
    expect(await inside((desk) => desk.kept.admin)).toBeUndefined();
  });

  it("closes a flood, and harms nobody else", async () => {
    const { ready, socket } = spawnRoom(
      class extends Desk {
        static options = { messagesPerSecond: 2 };
      },
    );
    const room = await ready();
    const { ws, closed } = await socket("?_live=1");
    for (let id = 0; id < 200; id++) ws.send(`["call",${id},"bump",["Array"]]`);
    expect(await closed).toMatchObject({ code: 1013, reason: expect.stringMatching(/2 messages/) });
    await room.call.bump();
    expect(room.state.count).toBeGreaterThan(10);
    expect(room.state.count).toBeLessThan(100);
  });

  it("ignores what a connection sends after the room has closed it", async () => {
    const { socket, stub, inside } = spawnRoom(Desk);
    await socket("?_live=1");
    await inside(async (desk) => {
      const [connection] = desk.getConnections();
      connection.close(4403);
      await desk.webSocketMessage(connection, '["call",1,"bump",["Array"]]');
    });
    expect(await stub.count).toBe(0);
  });

  it("refuses another version of the frames", async () => {
    const { closed } = await spawnRoom(Desk).socket("?_live=2");
    expect((await closed).code).toBe(4400);
  });
});
