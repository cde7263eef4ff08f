import { HyperError } from "hyper-durable";
import { HyperRoom } from "hyper-durable/room";
import { describe, expect, it } from "vitest";
import { z } from "zod";
import { failure, io } from "../support/objects.js";
import { spawnRoom, until } from "./support.js";

/** A wait for I/O that the test ends. */
function gate() {
  const state = {
    isReached: false,
    isOpen: false,
    async pass() {
      state.isReached = true;
      while (!state.isOpen) await io();
    },
    reached: () => until(() => expect(state.isReached).toBe(true)),
    open: () => void (state.isOpen = true),
  };
  return state;
}

class Doc extends HyperRoom {
  static options: any = { callable: ["rename", "save", "slow", "regret", "count"] };
  log: string[] = [];
  rename(name) {
    this.log.push(name);
  }
  save() {
    this.log.push("save");
  }
  slow() {}
  async regret() {
    this.log.push("regretted");
    await io(20);
    throw new HyperError("Regretted", { status: 409 });
  }
  async count() {
    const count = ((await this.storage.get<number>("count")) ?? 0) + 1;
    await this.storage.put("count", count);
    return count;
  }
  onMessage(_, message) {
    this.log.push(message);
  }
}

const delayOf = (name) => io(name === "first" ? 30 : name === "second" ? 10 : 0);

class WithSchema extends Doc {
  static options = {
    schemas: {
      rename: z.tuple([z.string().refine((name) => delayOf(name).then(() => name !== "bad"))]),
    },
  };
}

class WithHook extends Doc {
  static options = { atomic: ["regret"] };
  async onCall(_, __, [name]) {
    await delayOf(name);
    return name !== "bad";
  }
}

describe.each([false, true])("with resend %s, one client's calls", (resend) => {
  it.each([
    ["an async schema", WithSchema],
    ["an onCall that awaits", WithHook],
  ])("start in the order sent, past %s", async (_, Class) => {
    const { ready, stub, evict } = spawnRoom(Class);
    const { call, send } = await ready({ resend });
    const calls = [call.rename("first"), failure(call.rename("bad")), call.rename("second")];
    send("message");
    await Promise.all([...calls, call.save()]);
    await evict();
    expect(await stub.log).toEqual(["first", "second", "message", "save"]);
  });

  it("do not wait for a slow method", async () => {
    const model = gate();
    class Slow extends WithHook {
      slow() {
        return model.pass();
      }
    }
    const { call } = await spawnRoom(Slow).ready({ resend });
    const slow = call.slow();
    expect(await call.save()).toBeNull();
    model.open();
    await slow;
  });

  it("do not start inside the transaction of the one before", async () => {
    const { ready, stub, evict } = spawnRoom(WithHook);
    const { call } = await ready({ resend });
    await Promise.all([call.rename("first"), failure(call.regret()), call.save()]);
    await evict();
    expect(await stub.log).toEqual(["first", "save"]);
  });

  it("do not start while the one before reads storage", async () => {
    class Checked extends Doc {
      onCall(_, method) {
        return method === "save" ? io(20) : true;
      }
    }
    const { call } = await spawnRoom(Checked).ready({ resend });
    const results = await Promise.all([call.save(), call.count(), call.count(), call.count()]);
    expect(results).toEqual([null, 1, 2, 3]);
  });
});

it("does not hold up a call behind one that was sent again, and is still running", async () => {
  const model = gate();
  class Slow extends Doc {
    async slow() {
      this.log.push("slow");
      await model.pass();
    }
  }
  const { ready, stub } = spawnRoom(Slow);
  const room = await ready({ resend: true });
  const slow = room.call.slow();
  await model.reached();
  room.reconnect();
  await room.call.save();
  model.open();
  await slow;
  expect(await stub.log).toEqual(["slow", "save"]);
});

it("does not hold up another client, though it has the same id", async () => {
  const check = gate();
  class Checked extends Doc {
    onCall(_, method) {
      return method === "rename" ? check.pass() : true;
    }
  }
  const { ready, stub } = spawnRoom(Checked);
  const renamed = (await ready({ id: "ann" })).call.rename("late");
  await check.reached();
  await (await ready({ id: "ann" })).call.save();
  check.open();
  await renamed;
  expect(await stub.log).toEqual(["save", "late"]);
});

it("runs onClose after the calls that came before the close", async () => {
  class Closing extends WithHook {
    onClose() {
      this.log.push("closed");
    }
  }
  const { ready, stub } = spawnRoom(Closing);
  const room = await ready();
  const cutOff = failure(room.call.rename("first"));
  room.close();
  await cutOff;
  await until(async () => expect(await stub.log).toEqual(["first", "closed"]));
});

describe("a client that comes straight back", () => {
  function seating(waits: Record<string, () => unknown>) {
    const log: string[] = [];
    class Table extends HyperRoom {
      static options = { sync: ["seats"] };
      seats: string[] = [];
      async getConnectionTags() {
        await waits.getConnectionTags?.();
        return [];
      }
      async onConnect(connection) {
        await waits.onConnect?.();
        connection.send("Welcome");
        this.seats.push(connection.id);
        log.push("came");
      }
      async onClose({ id }) {
        await waits.onClose?.();
        this.seats = this.seats.filter((seat) => seat !== id);
        log.push("left");
      }
      onError(_, error) {
        log.push(error.message);
      }
      async fetch(request) {
        attempts++;
        return super.fetch(request);
      }
    }
    let attempts = 0;
    const attempted = (count) => until(() => expect(attempts).toBe(count));
    return { ...spawnRoom(Table), log, attempted };
  }

  it("gets its onConnect after an onClose that awaits", async () => {
    const goodbye = gate();
    const { ready, log, attempted } = seating({ onClose: goodbye.pass });
    const room = await ready({ id: "ann" });
    room.sockets[0].close(1000);
    await goodbye.reached();
    await attempted(2);
    goodbye.open();
    await until(() => expect(room.status).toBe("open"));
    expect([log, room.state.seats]).toEqual([["came", "left", "came"], ["ann"]]);
  });

  it.each([false, true])(
    "has one seat, though it is back before the old socket's close event (hibernated: %s)",
    async (sleeps) => {
      const { ready, log, evict, stub } = seating({});
      const room = await ready({ id: "ann" });
      if (sleeps) await evict();
      // The close event follows the message, and the platform stops listing the socket before that.
      room.send("last words");
      room.reconnect();
      await until(() => expect(log).toHaveLength(3));
      expect([log, await stub.seats]).toEqual([["came", "left", "came"], ["ann"]]);
    },
  );

  it.each(["getConnectionTags", "onConnect"])(
    "has one seat if its link dropped in %s, and no hook runs for an attempt that it gave up",
    async (hook) => {
      const profile = gate();
      const { client, log, attempted } = seating({ [hook]: profile.pass });
      const room = client({ id: "ann" });
      await profile.reached();
      for (const count of [2, 3, 4]) {
        room.reconnect();
        await attempted(count);
      }
      profile.open();
      await room.ready;
      expect([log, room.state.seats]).toEqual([["came", "left", "came"], ["ann"]]);
    },
  );
});

it("drops the calls and messages that still wait when the room closes their connection", async () => {
  class Strict extends WithHook {
    save() {
      this.caller?.close(4000);
    }
  }
  const { ready, stub } = spawnRoom(Strict);
  const { call, send } = await ready();
  const before = Promise.all([call.rename("first"), call.save()]);
  const after = failure(call.rename("too late"));
  send("too late");
  await before;
  expect([(await after).code, await stub.log]).toEqual(["OUTCOME_UNKNOWN", ["first"]]);
});

it("keeps an optimistic update through a patch that comes while onCall waits", async () => {
  const check = gate();
  class Checked extends Doc {
    static options = { sync: ["log", "title"] };
    title = "";
    onCall() {
      return check.pass();
    }
    retitle() {
      this.title = "New";
    }
  }
  const { ready, stub } = spawnRoom(Checked);
  const room = await ready();
  const saved = room.optimistic((state) => ({ ...state, log: ["save"] })).save();
  await check.reached();
  await stub.retitle();
  await until(() => expect(room.state.title).toBe("New"));
  expect(room.state.log).toEqual(["save"]);
  check.open();
  await saved;
});
