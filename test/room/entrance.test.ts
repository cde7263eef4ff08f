import { runDurableObjectAlarm } from "cloudflare:test";
import { HyperRoom } from "hyper-durable/room";
import { Scheduler } from "hyper-durable/schedule";
import { describe, expect, it } from "vitest";
import { failure } from "../support/objects.js";
import { loggedErrors, spawnRoom } from "./support.js";

class Club extends HyperRoom<any> {
  static options = { sync: ["secret"], callable: ["me"] };
  secret = "for members";
  me() {
    return this.caller?.state;
  }
}

describe("onConnect refuses", () => {
  it.each([
    ["false", () => false, 403, "The connection was refused."],
    ["a failed Response", () => new Response("Sign in", { status: 401 }), 401, "Sign in"],
  ])("by returning %s", async (_, verdict, status, message) => {
    class Closed extends Club {
      async onConnect() {
        return verdict();
      }
    }
    const { client, socket } = spawnRoom(Closed);
    const room = client();
    expect(await failure(room.ready)).toMatchObject({ status, message });
    expect(room.frames.join()).not.toContain("for members");
    expect((await (await socket()).closed).code).toBe(4000 + status);
  });
});

it("names a tag that is too long in UTF-8, and the client stops", async () => {
  loggedErrors();
  class Tagged extends Club {
    getConnectionTags() {
      return ["漢".repeat(100)];
    }
  }
  expect((await failure(spawnRoom(Tagged).client().ready)).message).toMatch(/256 bytes/);
});

describe("a state from onBeforeConnect", () => {
  it("is the connection's from its first hook on", async () => {
    const state = { user: "ann", since: new Date(5) };
    class Tagged extends Club {
      getConnectionTags(connection) {
        return [connection.state.user];
      }
    }
    const routing = { onBeforeConnect: async () => ({ state }) };
    const { ready, evict, inside } = spawnRoom(Tagged, { routing });
    const room = await ready();
    await evict();
    expect(await room.call.me()).toEqual(state);
    expect(await inside((club) => club.getConnections("ann").length)).toBe(1);
  });

  it("cannot come from the request", async () => {
    const { request, url, inside } = spawnRoom(Club);
    const hyperDurable = { state: '"admin"' };
    const headers = { Upgrade: "websocket", cf: JSON.stringify({ hyperDurable }) };
    const { webSocket } = await request(`${url}?state=admin`, { headers, cf: { hyperDurable } });
    webSocket!.accept();
    expect(await inside((club) => club.getConnections()[0].state)).toBeNull();
  });
});

describe("PartyServer's", () => {
  it("uri and server survive hibernation, and the uri makes way for state", async () => {
    const { socket, evict, inside, url, name } = spawnRoom(Club);
    const query = `?token=${"t".repeat(4000)}`;
    await socket(query);
    const facts = () =>
      inside((club) => club.getConnections().map(({ uri, server }) => ({ uri, server })));
    await evict();
    expect(await facts()).toEqual([{ uri: url + query, server: name }]);
    await inside((club) => void club.getConnections()[0].setState("s".repeat(15_000)));
    await evict();
    expect(await facts()).toEqual([{ uri: null, server: name }]);
  });

  class Timed extends Club {
    rings = 0;
    onAlarm() {
      this.rings++;
    }
  }

  async function ringsOf(Class) {
    const { stub, raw, evict } = spawnRoom(Class);
    await stub.$storage.setAlarm(Date.now() + 60_000);
    expect(await runDurableObjectAlarm(raw())).toBe(true);
    await evict();
    await stub.onAlarm();
    return (await stub.rings) - 1;
  }

  it("onAlarm rings, unless the class has alarm(), and stays callable", async () => {
    class Own extends Timed {
      alarm() {
        return super.alarm();
      }
    }
    expect(await ringsOf(Timed)).toBe(1);
    expect(await ringsOf(Own)).toBe(0);
  });

  it("onAlarm does not ring for a job", async () => {
    class Planned extends Timed {
      jobs = new Scheduler(this);
      isDone = false;
      plan() {
        (this.jobs as any).set("soon", { in: 1 }, "finish");
      }
      finish() {
        this.isDone = true;
      }
    }
    const { stub } = spawnRoom(Planned);
    await stub.plan();
    await expect.poll(async () => await stub.isDone, { timeout: 20_000 }).toBe(true);
    expect(await stub.rings).toBe(0);
  });
});
