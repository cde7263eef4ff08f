import { HyperRoom } from "hyper-durable/room";
import { expect, it } from "vitest";
import { io } from "../support/objects.js";
import { spawnRoom, until } from "./support.js";

class News extends HyperRoom {
  onMessage(connection, message) {
    const { topic, stop, ...options } = JSON.parse(message);
    connection.send(
      `${stop ? connection.unsubscribe(stop) : connection.subscribe(topic, options)}`,
    );
  }
}

/** A socket that has sent these to `News`, and had its answers. */
async function listener(room, ...requests) {
  const socket = await room.socket();
  for (const request of requests) socket.ws.send(JSON.stringify(request));
  await until(() => expect(socket.messages).toHaveLength(requests.length));
  return { ...socket, answers: socket.messages.splice(0) };
}

it("reaches each matching subscription through a stub, across hibernation", async () => {
  const room = spawnRoom(News);
  const ann = await listener(
    room,
    { topic: "sport", id: "all" },
    { topic: "sport", id: "golf", filter: { game: "golf" } },
    { topic: "weather" },
  );
  const bob = await listener(room, { topic: "sport", id: "all", filter: { game: "chess" } });
  await room.evict();
  expect(await room.stub.publish("sport", { game: "golf" })).toBe(2);
  await room.evict();
  expect(await room.raw().publish("weather", "Rain")).toBe(1);
  expect(await room.stub.publish("politics", {})).toBe(0);
  await until(() => expect(ann.messages).toHaveLength(3));
  expect(ann.messages.map((text) => JSON.parse(text))).toEqual([
    { topic: "sport", id: "all", payload: { game: "golf" } },
    { topic: "sport", id: "golf", payload: { game: "golf" } },
    { topic: "weather", id: ann.answers[2], payload: "Rain" },
  ]);
  expect(bob.messages).toEqual([]);
});

it.each([
  [{ cart: { owner: { id: 7 } } }, 1],
  [{ cart: { owner: { id: "7" } } }, 0],
  [{ cart: { items: [{ sku: "b" }, { sku: "a" }] } }, 1],
  [{ cart: { items: [{ sku: "a", count: 2 }] } }, 0],
  [{ cart: { items: { length: 2 } } }, 0],
  [{ note: null }, 1],
  [{ missing: null }, 0],
  [{ id: 7 }, 0],
  [{ constructor: {} }, 0],
  [{}, 1],
  [null, 1],
])("with the filter %j, reaches %i", async (filter, count) => {
  const room = spawnRoom(News);
  await listener(room, { topic: "carts", filter });
  const items = [
    { sku: "a", count: 1 },
    { sku: "b", count: 2 },
  ];
  const payload = { cart: { owner: { id: 7, name: "Ann" }, items }, note: null };
  expect(await room.stub.publish("carts", payload)).toBe(count);
});

it("replaces a subscription by its id, and ends one on request or with its connection", async () => {
  const room = spawnRoom(News);
  const requests = [
    { topic: "a", id: "1" },
    { topic: "b", id: "1" },
    { topic: "b", id: "2" },
  ];
  const { ws, closed, answers } = await listener(room, ...requests, { stop: "2" }, { stop: "2" });
  expect(answers).toEqual(["1", "1", "2", "true", "false"]);
  await room.evict();
  expect([await room.stub.publish("a", 0), await room.stub.publish("b", 0)]).toEqual([0, 1]);
  ws.close(1000);
  await closed;
  expect(await room.stub.publish("b", 0)).toBe(0);
});

it("shapes each message in onPublish, where one failure stops no other", async () => {
  const room = spawnRoom(
    class extends News {
      errors: string[] = [];
      async onPublish(connection, { id, data }, payload) {
        await io();
        if (data === "throw") throw new Error("Cannot shape");
        if (data === "stop") connection.unsubscribe(id);
        return data === "skip" ? undefined : `${data} ${payload}`;
      }
      onError(_, error) {
        this.errors.push(error.message);
      }
    },
  );
  const requests = ["throw", "skip", "stop", "Hello"].map((data) => ({ topic: "t", data }));
  const { messages } = await listener(room, ...requests);
  await room.evict();
  expect(await room.stub.publish("t", "Ann")).toBe(1);
  await until(() => expect(messages).toEqual(["Hello Ann"]));
  await room.evict();
  expect(await room.stub.errors).toEqual(["Cannot shape"]);
});

it("holds many subscriptions, and refuses one too many or a bad filter with none lost", async () => {
  const room = spawnRoom(News);
  await room.socket();
  const held = await room.inside((news) => {
    const [connection] = news.getConnections();
    expect(() => connection.subscribe("t", { filter: { at: new Date() } })).toThrow(/JSON/);
    expect(() => {
      for (let n = 0; n < 2000; n++) connection.subscribe("t", { id: `${n}`, filter: { n: 1 } });
    }).toThrow(/16384 bytes/);
    return connection.subscriptions.length;
  });
  expect(held).toBeGreaterThan(300);
  await room.evict();
  expect(await room.stub.publish("t", { n: 1 })).toBe(held);
});

it("reports a failing onPublish from inside onStart and a transaction", async () => {
  const room = spawnRoom(
    class extends News {
      failures = 0;
      async onStart() {
        await this.publish("t", 0);
      }
      async announce() {
        await this.transaction(() => this.publish("t", 0));
        return this.failures;
      }
      onPublish(): never {
        throw new Error("Cannot shape");
      }
      onError() {
        this.failures++;
      }
    },
  );
  await listener(room, { topic: "t" });
  await room.evict();
  expect(await room.stub.announce()).toBe(2);
});
