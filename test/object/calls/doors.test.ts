import { runDurableObjectAlarm } from "cloudflare:test";
import { describe, expect, it, vi } from "vitest";
import { BACKENDS, failure, io } from "../../support/objects.js";
import { Open, spawnOpen } from "../../support/open.js";

class Counter extends Open {
  count = 0;
  log: string[] = [];
  #held: string[];
  onStart() {
    this.#held = this.log;
  }
  /** Touches no accessor, so only a commit at the end of the entry can save it. */
  note(text) {
    this.#held.push(text);
  }
  add() {
    return ++this.count;
  }
  async addLater() {
    await null;
    this.count++;
  }
  async noteAfterIo(text) {
    await io();
    this.#held.push(text);
  }
  get next() {
    return this.#held.push("getter");
  }
  async fetch(request) {
    this.#held.push("fetch");
    if (!request.headers.has("Upgrade")) return new Response(String(this.count));
    const [client, server] = Object.values(new WebSocketPair());
    this.ctx.acceptWebSocket(server);
    return new Response(null, { status: 101, webSocket: client });
  }
  alarm = () => void this.#held.push(`alarm ${this.count}`);
  webSocketMessage(socket, message) {
    this.#held.push(`${message} ${this.count}`);
    socket.send("done");
  }
}

describe.each(BACKENDS)("entries on %s", (backend) => {
  it("commits from fetch, a getter, an alarm and a socket, each on a cold start", async () => {
    const { stub, raw, evict, woken } = spawnOpen(Counter, backend);
    await stub.setCount(7);
    await stub.$storage.setAlarm(Date.now() + 3_600_000);
    await evict();
    expect(await (await raw().fetch("https://object/")).text()).toBe("7");
    await evict();
    await raw().next;
    await evict();
    await runDurableObjectAlarm(raw());
    const { webSocket } = await raw().fetch("https://object/", {
      headers: { Upgrade: "websocket" },
    });
    webSocket.accept();
    await evict();
    webSocket.send("message");
    await new Promise((resolve) => webSocket.addEventListener("message", resolve));
    expect(await woken((self) => self.log)).toEqual([
      "fetch",
      "getter",
      "alarm 7",
      "fetch",
      "message 7",
    ]);
  });

  it.each<[string, (self: any, log: string[], done: () => void) => unknown]>([
    [
      "waitUntil",
      (self, log, done) => self.ctx.waitUntil(io().then(() => log.push("x") && done())),
    ],
    [
      "a field used in a timer",
      (self, _, done) => setTimeout(() => self.log.push("x") && done(), 1),
    ],
    ["a call that is not awaited", (self, _, done) => self.noteAfterIo("x").then(done)],
    [
      "a second call in one timer",
      (self, _, done) => setTimeout(() => [self.add(), self.note("x"), done()], 1),
    ],
    [
      "blockConcurrencyWhile",
      (self, log, done) =>
        setTimeout(() => self.ctx.blockConcurrencyWhile(async () => log.push("x")).then(done), 1),
    ],
    [
      "persist() in a timer",
      (self, log, done) => setTimeout(() => log.push("x") && self.persist().then(done), 1),
    ],
  ])("commits from %s with no later call", async (_, start) => {
    const { call, rows } = spawnOpen(Counter, backend);
    const done = vi.fn();
    await call((self) => void start(self, self.log, done));
    await vi.waitFor(() => expect(done).toHaveBeenCalled());
    expect((await rows()).get("log")).toEqual(["x"]);
  });

  it("keeps the changes of a call that throws", async () => {
    const { call, callRaw, woken } = spawnOpen(Counter, backend);
    const fail = (self) => {
      self.count++;
      throw new Error("no");
    };
    await failure(call(fail));
    await expect(callRaw(fail)).rejects.toThrow("no");
    await expect(callRaw((self) => io().then(() => fail(self)))).rejects.toThrow("no");
    expect(await woken((self) => self.count)).toBe(3);
  });

  it("runs load, the constructor's callbacks and onStart in order, once, before any call", async () => {
    const seen = [];
    const { stub, raw, evict } = spawnOpen(
      class extends Open {
        count = 0;
        constructor(ctx, env) {
          super(ctx, env);
          ctx.blockConcurrencyWhile(async () => {
            await this.initialize();
            await io();
            seen.push(`callback ${this.count++}`);
          });
          ctx.blockConcurrencyWhile(async () => seen.push("second callback"));
        }
        async load() {
          await super.load();
          seen.push(`load ${this.count}`);
        }
        async onStart() {
          await io();
          seen.push(`onStart ${this.read()}`);
        }
        read() {
          return this.count;
        }
      },
      backend,
    );
    expect(await Promise.all([stub.count, raw().read()])).toEqual([1, 1]);
    await evict();
    expect(await raw().read()).toBe(2);
    const wake = (n) => [`load ${n}`, `callback ${n}`, "second callback", `onStart ${n + 1}`];
    expect(seen).toEqual([...wake(0), ...wake(1)]);
    await expect(async () => await raw().onStart()).rejects.toThrow(/does not implement/);
  });

  it("fails the call whose onStart throws, and starts again for the next", async () => {
    let tries = 0;
    const { stub, raw } = spawnOpen(
      class extends Counter {
        async onStart() {
          await io();
          if (++tries < 3) throw new Error(`down ${tries}`);
        }
      },
      backend,
    );
    expect((await failure(stub.add())).message).toBe("down 1");
    expect((await failure(stub.add())).message).toBe("down 2");
    expect(await raw().add()).toBe(1);
    expect([await stub.add(), tries]).toEqual([2, 3]);
  });
});

describe("commits", () => {
  it("keeps a synchronous method synchronous, with its name and length", async () => {
    const { call } = spawnOpen(Counter);
    expect(await call((self) => [self.add(), self.note.name, self.note.length])).toEqual([
      1,
      "note",
      1,
    ]);
  });

  it("shares one commit among inner calls", async () => {
    const { call, callRaw, rowsWritten } = spawnOpen(Counter);
    await call(() => {});
    const many = async (self) => {
      await io();
      self.count++;
      for (let at = 0; at < 50; at++) await self.addLater(self.add());
    };
    expect(await rowsWritten(() => call(many))).toBe(1);
    expect(await rowsWritten(() => callRaw(many))).toBe(1);
  });

  it("writes nothing for a call that changes nothing", async () => {
    const { call, stub, rowsWritten, evict } = spawnOpen(Counter);
    await stub.note("a");
    await evict();
    const idle = async () => {
      await stub.log;
      await stub.setLog(["a"]);
      await call((self) => self.count++ + self.count--);
    };
    expect(await rowsWritten(idle)).toBe(0);
  });

  it("stores a held reference's change before a plain read shows it", async () => {
    const { stub, inside, rows } = spawnOpen(Counter);
    await stub.add();
    await inside(async (object) => {
      const { log } = object;
      await io();
      log.push("x");
    });
    expect(await stub.log).toEqual(["x"]);
    expect((await rows()).get("log")).toEqual(["x"]);
  });

  it("saves fields with a SQL write that came before the I/O", async () => {
    const { call, rows } = spawnOpen(Counter);
    await call((self) => void self.storage.sql.exec("create table t (n)"));
    await failure(
      call(async (self) => {
        self.count = 1;
        self.storage.sql.exec("insert into t values (1)");
        await io();
        await self.storage.sync();
        self.ctx.abort();
      }),
    );
    expect((await rows()).get("count")).toBe(1);
  });
});

it("fails a raw call whose commit fails, when it had to wait for onStart", async () => {
  let tries = 0;
  const { callRaw } = spawnOpen(
    class extends Open {
      onStart() {
        if (tries++ === 0) throw new Error("down");
      }
    },
  );
  await expect(callRaw(() => {})).rejects.toThrow("down");
  await expect(callRaw((self) => Reflect.set(self, "bad", [Symbol()]))).rejects.toThrow(
    /Cannot store/,
  );
});
