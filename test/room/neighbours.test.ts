import { HyperMap } from "hyper-durable";
import { HyperRoom } from "hyper-durable/room";
import { expect, it } from "vitest";
import { failure, io } from "../support/objects.js";
import { loggedErrors, spawnRoom, until } from "./support.js";

class Hall extends HyperRoom {
  static options = {
    sync: ["rows", "last"],
    callable: ["nest", "overfill", "spoilLater", "kick", "note", "leave"],
  };
  rows = new HyperMap();
  last: unknown = null;
  heap = "";
  #door = Promise.withResolvers<void>();
  #afterwards: Promise<unknown> | undefined;

  async onConnect({ id }) {
    if (id === "slow") await this.#door.promise;
  }
  open() {
    this.#door.resolve();
  }
  nest(levels) {
    let value: unknown = 0;
    while (levels--) value = [value];
    this.rows.set("deep", value);
  }
  overfill() {
    this.heap = "x".repeat(17 * 1024 * 1024);
  }
  async spoilLater() {
    await io();
    this.heap = "changed";
    this.last = { secret: new URL("https://example.com") };
  }
  kick(code, reason) {
    this.caller!.close(code, reason);
  }
  note() {
    this.last = new Error("Outer", { cause: new TypeError("Inner") });
    return this.last;
  }
  leave() {
    this.#afterwards = io().then(() => this.caller?.id ?? "nobody");
    return this.caller?.id;
  }
  afterwards() {
    return this.#afterwards;
  }
}

it("lets in a client although another's commit failed while it joined", async () => {
  loggedErrors();
  const { ready, client, inside, stub } = spawnRoom(Hall);
  const other = await ready();
  const slow = client({ id: "slow" });
  await until(async () => expect(await inside((hall) => hall.getConnections().length)).toBe(2));
  expect((await failure(other.call.overfill())).code).toBe("TOO_LARGE");
  await stub.open();
  await slow.ready;
  expect(slow.sockets).toHaveLength(1);
});

it("does not refuse a client for good when a failed commit may have undone its joining", async () => {
  loggedErrors();
  const { ready, client, inside, stub } = spawnRoom(Hall);
  const other = await ready();
  const slow = client({ id: "slow" });
  await until(async () => expect(await inside((hall) => hall.getConnections().length)).toBe(2));
  const { code, message } = await failure(other.call.spoilLater());
  expect([code, message.includes("secret")]).toEqual(["UNSTORABLE", false]);
  await stub.open();
  await slow.ready;
  expect(slow.sockets).toHaveLength(2);
});

it("sends the deepest entry that a HyperMap can store", async () => {
  const room = await spawnRoom(Hall).ready();
  await room.call.nest(100);
  expect(room.state.rows.get("deep").flat(Infinity)).toEqual([0]);
});

it("lets a client reconnect after a close that the platform refuses", async () => {
  loggedErrors();
  const room = await spawnRoom(Hall).ready();
  expect((await failure(room.call.kick(1006, ""))).code).toBe("OUTCOME_UNKNOWN");
  await until(() => expect(room.status).toBe("open"));
});

it("sends no stack with an Error in a field or a result", async () => {
  const room = await spawnRoom(Hall).ready();
  const error = await room.call.note();
  for (const sent of [error, room.state.last]) {
    expect(sent).toMatchObject({ message: "Outer", cause: new TypeError("Inner") });
  }
  expect(room.frames.join()).not.toMatch(/\.ts/);
});

it("names no caller in work that outlives the call", async () => {
  const { ready, stub } = spawnRoom(Hall);
  expect(await (await ready({ id: "ann" })).call.leave()).toBe("ann");
  expect(await stub.afterwards()).toBe("nobody");
});
