import { HyperRoom } from "hyper-durable/room";
import { describe, expect, it } from "vitest";
import { BACKENDS, failure, io } from "../support/objects.js";
import { spawnRoom, until } from "./support.js";

class Game extends HyperRoom {
  static options = {
    sync: ["winner"],
    views: ["verdict"],
    callable: ["win", "winInTransaction", "winAndDestroy", "hang"],
  };
  winner = "";
  verdict({ id }) {
    return this.winner === id ? "won" : "not won";
  }
  win(winner) {
    this.winner = winner;
    for (const connection of this.getConnections()) connection.close(4000, "Over");
    this.broadcast("After the close");
    return this.getConnections().length;
  }
  winInTransaction(winner) {
    return this.transaction(async () => {
      const left = this.win(winner);
      await io(1200);
      return left;
    });
  }
  async winAndDestroy(winner) {
    this.winner = winner;
    await this.destroy();
    return 0;
  }
  hang() {
    return io(3000);
  }
}

class Created extends Game {
  onCreate() {}
}

async function expectEnding(game, method) {
  const [ann, bob] = [await game.ready({ id: "ann" }), await game.ready({ id: "bob" })];
  expect(await ann.call[method]("ann")).toBe(0);
  await until(() => expect([ann.status, bob.status]).toEqual(["closed", "closed"]));
  expect([ann.state, bob.state]).toEqual([
    { winner: "ann", verdict: "won" },
    { winner: "ann", verdict: "not won" },
  ]);
  expect(bob.frames).not.toContain("After the close");
  return bob.error;
}

describe.each(BACKENDS)("on %s, the patch and the result come before", (backend) => {
  it("a close", async () => {
    const error = await expectEnding(spawnRoom(Game, { backend }), "win");
    expect(error.message).toContain("4000: Over");
  });

  it("the close of a room that is destroyed", async () => {
    const game = spawnRoom(Created, { backend });
    await game.stub.$init().winner;
    expect((await expectEnding(game, "winAndDestroy")).code).toBe("NOT_CREATED");
    expect((await game.rows()).size).toBe(0);
  });
});

it("holds a close back until its transaction has ended", async () => {
  expect((await expectEnding(spawnRoom(Game), "winInTransaction")).code).toBe("FORBIDDEN");
});

it("does not let a slow call put a close off", async () => {
  const { ready, stub } = spawnRoom(Game);
  const room = await ready();
  const call = failure(room.call.hang());
  await io(20);
  await stub.win("bob");
  expect([(await call).code, room.state.winner]).toEqual(["OUTCOME_UNKNOWN", "bob"]);
});

it("leaves the caller the last state too, when a call closes everyone and then destroys", async () => {
  class Match extends HyperRoom {
    static options = { sync: ["winner"], callable: ["finish"] };
    winner = "";
    async finish() {
      this.winner = "ann";
      for (const connection of this.getConnections()) connection.close(4000);
      await this.destroy();
      return "done";
    }
  }
  const { ready } = spawnRoom(Match);
  const [ann, bob] = [await ready(), await ready()];
  expect(await ann.call.finish()).toBe("done");
  await until(() => expect([ann.status, bob.status]).toEqual(["closed", "closed"]));
  expect([ann.state, bob.state]).toEqual([{ winner: "ann" }, { winner: "ann" }]);
});

it.each([1, 100])("ends a generator that closes everyone and gives %i more", async (more) => {
  class Finale extends HyperRoom {
    static options = { callable: ["finish"] };
    async *finish() {
      yield 0;
      for (const connection of this.getConnections()) connection.close(4000, "Over");
      for (let n = 1; n < more; n++) yield n;
    }
  }
  const room = await spawnRoom(Finale).ready();
  expect(await Array.fromAsync(await room.call.finish())).toEqual([...Array(more).keys()]);
  await until(() => expect(room.status).toBe("closed"));
});

describe.each(BACKENDS)("on %s, a room that was destroyed is fresh", (backend) => {
  class Match extends HyperRoom {
    static options = { sync: ["players"], callable: ["finish", "add"] };
    players: string[] = [];
    onStart() {
      this.players.push("host");
    }
    onConnect({ id }) {
      this.add(id);
    }
    onMessage(_, name) {
      this.add(name);
    }
    onRequest() {
      return Response.json(this.players);
    }
    add(name) {
      this.players.push(name);
    }
    finish() {
      for (const connection of this.getConnections()) connection.close(4000);
      return this.destroy();
    }
  }

  it("for new players in the same wake", async () => {
    const { ready, rows } = spawnRoom(Match, { backend });
    await (await ready({ id: "ann" })).call.finish();
    const bob = await ready({ id: "bob" });
    expect([bob.state, bob.sockets.length]).toEqual([{ players: ["host", "bob"] }, 1]);
    expect((await rows()).get("players")).toEqual(["host", "bob"]);
  });

  it("for a call, a message or a request", async () => {
    const { ready, stub, request, url } = spawnRoom(Match, { backend });
    const room = await ready();
    await stub.destroy();
    await room.call.add("call");
    expect(room.state.players).toEqual(["host", "call"]);
    await stub.destroy();
    room.send("message");
    await until(() => expect(room.state.players).toEqual(["host", "message"]));
    await stub.destroy();
    expect(await (await request(url)).json()).toEqual(["host"]);
  });
});

describe.each(BACKENDS)("on %s, the onClose of those who were closed before destroy", (backend) => {
  function counting() {
    const left: string[] = [];
    class Match extends HyperRoom {
      static options = { sync: ["online"], callable: ["finish"] };
      online = 0;
      onConnect() {
        this.online++;
      }
      onClose({ id }, code) {
        this.online--;
        left.push(`${id} ${code}`);
      }
      finish() {
        for (const connection of this.getConnections()) connection.close(4000);
        return this.destroy();
      }
    }
    return { ...spawnRoom(Match, { backend }), left };
  }

  it("runs once, and brings no field back", async () => {
    const { ready, socket, rows, left } = counting();
    const { closed } = await socket("?_pk=plain");
    await (await ready({ id: "ann" })).call.finish();
    await closed;
    await until(() => expect(left).toHaveLength(2));
    expect([await rows(), left.sort()]).toEqual([new Map(), ["ann 4000", "plain 4000"]]);
  });

  it("does not run in the fresh room, however late the close is answered", async () => {
    const { ready, stub, left } = counting();
    const ann = await ready({ id: "ann" });
    ann.mute();
    await stub.finish();
    const bob = await ready({ id: "bob" });
    expect([bob.state.online, left]).toEqual([1, ["ann 4000"]]);
    ann.sockets[0].close(1000);
    await ready({ id: "cy" });
    expect([await stub.online, left]).toEqual([2, ["ann 4000"]]);
  });
});
