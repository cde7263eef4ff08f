import { runDurableObjectAlarm } from "cloudflare:test";
import { HyperRoom } from "hyper-durable/room";
import { Scheduler } from "hyper-durable/schedule";
import { describe, expect, it } from "vitest";
import { HOUR, setClock, stopClock } from "../schedule/support.js";
import { BACKENDS, failure } from "../support/objects.js";
import { spawnRoom, until } from "./support.js";

class Board extends HyperRoom {
  static options = { sync: ["cards"], callable: ["add", "expire", "regret"] };
  cards: string[] = [];
  jobs = new Scheduler(this);
  onStart() {
    this.jobs.set("nightly", { cron: "0 3 * * *" }, "tidy");
  }
  add(text) {
    return this.cards.push(text);
  }
  tidy() {
    this.cards.shift();
  }
  expire() {
    this.jobs.set("expire", { in: HOUR }, "end");
  }
  end() {
    for (const connection of this.getConnections()) connection.close(4410, "Expired");
    return this.destroy();
  }
  regret() {
    return this.transaction(() => {
      this.add("never");
      this.jobs.cancel("nightly");
      this.expire();
      throw Object.assign(new Error("Regretted"), { status: 409 });
    });
  }
}

class Invited extends Board {
  onCreate(text) {
    this.add(text);
    this.jobs.set("expire", { in: HOUR }, "destroy");
  }
}

stopClock();

/** The clock jumps by hours, so a client that had promised heartbeats would be closed as silent. */
const NO_BEATS = { heartbeatMs: 0 };

async function ringAt(ms, raw) {
  setClock(ms);
  expect(await runDurableObjectAlarm(raw())).toBe(true);
}

describe.each(BACKENDS)("a room with jobs, on %s", (backend) => {
  it("patches its hibernating clients when a job wakes it", async () => {
    const { ready, evict, raw } = spawnRoom(Board, { backend });
    const room = await ready(NO_BEATS);
    await Promise.all([room.call.add("old"), room.call.add("new")]);
    await evict();
    await ringAt(3 * HOUR, raw);
    await until(() => expect(room.state.cards).toEqual(["new"]));
    expect(room.sockets).toHaveLength(1);
  });

  it.each([
    ["that closes them", Board, 403],
    ["with onCreate", Invited, 404],
  ])(
    "stays empty after its clients leave, when destroyed by a job %s",
    async (_, Class, status) => {
      const { ready, stub, evict, raw, rows, onDisk } = spawnRoom(Class, { backend });
      if (Class === Invited) await stub.$init("first");
      const room = await ready(NO_BEATS);
      if (Class === Board) await room.call.expire();
      await evict();
      await ringAt(HOUR, raw);
      await until(() => expect(room.status).toBe("closed"));
      expect(room.error.status).toBe(status);
      expect(await rows()).toEqual(new Map());
      expect(await onDisk((storage) => storage.getAlarm())).toBeNull();
    },
  );
});

it("takes back a client's changes and jobs together", async () => {
  const { ready, evict, raw } = spawnRoom(Board);
  const room = await ready(NO_BEATS);
  await room.call.add("old");
  expect((await failure(room.call.regret())).message).toBe("Regretted");
  await evict();
  await ringAt(3 * HOUR, raw);
  await until(() => expect(room.state.cards).toEqual([]));
  expect(room.status).toBe("open");
  expect(room.frames.join()).not.toMatch(/never/);
});
