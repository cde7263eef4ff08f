import { HyperRoom, ROOM_LIMITS } from "hyper-durable/room";
import { afterEach, describe, expect, it, vi } from "vitest";
import { spawnRoom, until } from "./support.js";

const { now } = Date;
const LONG_MS = ROOM_LIMITS.silenceMs + 5000;

/** The platform stamps heartbeats with the real time, whatever this does. */
const shiftClock = (ms) => vi.spyOn(Date, "now").mockImplementation(() => now() + ms);
afterEach(() => void vi.restoreAllMocks());

class Lounge extends HyperRoom {
  static options = { views: ["online"], callable: ["who"] };
  log: string[] = [];
  online() {
    return this.who();
  }
  who() {
    return this.getConnections()
      .map(({ id }) => id)
      .sort();
  }
  onConnect({ id }) {
    this.log.push(`${id} came`);
  }
  onClose({ id }, code) {
    this.log.push(`${id} left ${code}`);
  }
}

describe.each([false, true])("a link that died silently (hibernated: %s)", (sleeps) => {
  it.each([
    ["a client's call", ({ watcher }) => watcher.call.who()],
    ["a stub's call", async ({ stub }) => expect(await stub.who()).toEqual(["watcher"])],
  ])("is closed by %s, once", async (_, act) => {
    const { ready, stub, evict } = spawnRoom(Lounge);
    const watcher = await ready({ id: "watcher", heartbeatMs: 0 });
    const ann = await ready({ id: "ann", heartbeatMs: 1000 });
    await until(() => expect(ann.sent).not.toEqual([]));
    ann.mute();
    ann.close();
    shiftClock(ROOM_LIMITS.silenceMs - 20_000);
    expect(await stub.who()).toEqual(["ann", "watcher"]);
    if (sleeps) await evict();
    shiftClock(LONG_MS);
    await act({ watcher, stub });
    await until(() => expect(watcher.state.online).toEqual(["watcher"]));
    await until(async () => expect(await stub.log).toContain("ann left 1006"));
    await evict();
    expect(await stub.log).toEqual(["watcher came", "ann came", "ann left 1006"]);
  });

  it("is closed before the reloaded page's onConnect, though it never beat", async () => {
    const { ready, stub, evict } = spawnRoom(Lounge);
    const old = await ready({ id: "ann" });
    old.mute();
    old.close();
    if (sleeps) await evict();
    shiftClock(LONG_MS);
    expect((await ready({ id: "ann" })).state.online).toEqual(["ann"]);
    expect(await stub.log).toEqual(["ann came", "ann left 1006", "ann came"]);
  });
});

it("keeps those who beat, beat seldom or promise no beats, through hibernation", async () => {
  const { ready, socket, stub, evict } = spawnRoom(Lounge);
  shiftClock(-LONG_MS);
  const beating = await ready({ id: "beating", heartbeatMs: 500 });
  await ready({ id: "seldom", heartbeatMs: 60_000 });
  await ready({ id: "never", heartbeatMs: 0 });
  await socket("?_pk=plain");
  await socket(`?_pk=older&_live=1&_key=${"k".repeat(16)}`);
  await until(() => expect(beating.frames).toContain('\x1e["beat"]'));
  await evict();
  shiftClock(0);
  expect(await stub.who()).toEqual(["beating", "never", "older", "plain", "seldom"]);
});

it.each([false, true])(
  "keeps a client whose own call is the next activity (hibernated: %s)",
  async (sleeps) => {
    const { ready, evict } = spawnRoom(Lounge);
    const room = await ready({ id: "ann" });
    if (sleeps) await evict();
    shiftClock(LONG_MS);
    expect(await room.call.who()).toEqual(["ann"]);
    expect([room.state.online, room.sockets.length]).toEqual([["ann"], 1]);
  },
);

it("lets onStart count a silent client, since its onClose is yet to come", async () => {
  class Counting extends HyperRoom {
    static options = { sync: ["online"] };
    online = 0;
    onStart() {
      this.online = this.getConnections().length;
    }
    onConnect() {
      this.online++;
    }
    onClose() {
      this.online--;
    }
  }
  const { ready, evict } = spawnRoom(Counting);
  const old = await ready();
  old.mute();
  old.close();
  await evict();
  shiftClock(LONG_MS);
  expect((await ready()).state.online).toBe(1);
});
