import { hyper } from "hyper-durable";
import { HyperRoom } from "hyper-durable/room";
import { expect, it } from "vitest";
import { spawnRoom } from "./support.js";

class Named extends HyperRoom<any> {
  visits = 0;
  visit() {
    this.visits++;
  }
  onRequest(request) {
    const next = new URL(request.url).searchParams.get("next");
    if (!next || next === `${this.ctx.id}`) return new Response(this.name);
    return this.env.SQLITE.get(this.env.SQLITE.idFromString(next)).fetch(request);
  }
}

function named() {
  const room = spawnRoom(Named);
  return { ...room, byId: () => hyper<any>(room.namespace).getByString(`${room.id}`) as any };
}

it("keeps the name of a room that nobody has joined, and loses it with its data", async () => {
  const { stub, evict, byId, name, rows } = named();
  await stub.visit();
  await evict();
  expect(await byId().name).toBe(name);
  await evict();
  await stub.destroy();
  expect(await rows()).toEqual(new Map());
});

it.each([
  ["a client", ({ ready }) => ready()],
  ["a request", async ({ request, url }) => (await request(url)).text()],
])("learns the name from %s, when it was woken by id", async (_, reach) => {
  const room = named();
  expect(await room.byId().name).toBe(`${room.id}`);
  await reach(room);
  expect(await room.byId().name).toBe(room.name);
  await room.evict();
  expect(await room.byId().name).toBe(room.name);
});

it("does not take the name of a room that passed a request on", async () => {
  const [first, second] = [named(), named()];
  await second.byId().visit();
  const response = await first.request(`${first.url}?next=${second.id}`);
  expect(await response.text()).toBe(`${second.id}`);
});

class Ending extends Named {
  async end() {
    await this.destroy();
    await this.storage.deleteAlarm();
    await this.storage.delete("draft");
  }
}

class Created extends Ending {
  onCreate() {}
}

it.each([Ending, Created])("stays empty when storage is used after destroy: %o", async (Class) => {
  const { stub, rows } = spawnRoom(Class);
  await (Class === Created ? stub.$init() : stub).end();
  expect(await rows()).toEqual(new Map());
});

it("keeps the name of a room whose only data is a key of its own", async () => {
  class Bare extends HyperRoom {
    note() {
      return this.storage.put("note", 1);
    }
  }
  const { stub, evict, namespace, id, name } = spawnRoom(Bare);
  await stub.note();
  await evict();
  expect(await (hyper<any>(namespace).getByString(`${id}`) as any).name).toBe(name);
});
