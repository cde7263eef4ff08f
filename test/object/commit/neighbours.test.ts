import { HyperMap } from "hyper-durable";
import { describe, expect, it, vi } from "vitest";
import { loggedErrors } from "../../room/support.js";
import { BACKENDS, failure, io } from "../../support/objects.js";
import { Open, paused, spawnOpen } from "../../support/open.js";

class Table extends Open {
  n = 0;
  other = 0;
  list: unknown[] = [];
  hands: any = { ann: {} };
  pending: any;
}

const link = () => new URL("https://example.com");
const spoil = (self) => void (self.hands.ann["ace of spades"] = link());
const FAST = { baseDelayMs: 1 };

describe.each(BACKENDS)("a call that waits on %s", (backend) => {
  it("has stored its changes, unless it can run again", async () => {
    const { stub, numbered } = spawnOpen(Table, backend);
    await stub.n;
    const crash = numbered(async (self) => {
      self.list.push(++self.n);
      self.ctx.waitUntil(io(50));
      await io(5);
      self.ctx.abort();
    });
    await failure(stub.run(crash));
    await failure(stub.$retry({ ...FAST, attempts: 2 }).run(crash));
    expect(await stub.toObject()).toMatchObject({ n: 1, list: [1] });
  });

  it.each<[string, (object) => Promise<unknown>]>([
    ["a call", ({ call }) => call(spoil)],
    ["an async call", ({ call }) => call(async (self) => spoil(self))],
    ["a call that then waits", ({ call }) => call((self) => io(2, spoil(self)))],
    [
      "a call that has waited",
      ({ call }) => call((self) => io().then(() => void (self.pending = { ann: link() }))),
    ],
    [
      "one that then appends",
      ({ call }) => call((self) => io().then(() => self.list.push(link()))),
    ],
    ["a raw call", ({ callRaw }) => callRaw(spoil)],
    ["a batch", ({ stub, numbered }) => stub.$batch((b) => [b.run(numbered(spoil))])],
  ])("is not harmed by %s that fails", async (_, fail) => {
    const object = spawnOpen(Table, backend);
    const add = (self) => void (self.n += 10);
    const waiting = [
      await paused(object, add, add),
      await paused(object, add, add, object.stub.$once("key")),
    ];
    await expect(fail(object)).rejects.toThrow(/Table\.\w+[.[].*instance of URL/);
    for (const { finish } of waiting) await finish();
    expect(await object.woken()).toMatchObject({ n: 40, hands: { ann: {} } });
  });

  it("is told only that its outcome is unknown, if it may have lost changes", async () => {
    const object = spawnOpen(Table, backend);
    const waiting = await paused(object, () => {});
    const error = await failure(object.call((self) => io().then(() => spoil(self, self.n++))));
    expect(error.code).toBe("UNSTORABLE");
    const unknown = await failure(waiting.finish());
    expect(unknown.code).toBe("OUTCOME_UNKNOWN");
    expect(JSON.stringify([unknown.message, unknown.cause, unknown])).not.toMatch(/hands|ann|ace/);
  });

  it("does not succeed when the failing call woke it and undid its change", async () => {
    const object = spawnOpen(Table, backend);
    let wake;
    const woken = failure(
      object.call(async ({ list }) => {
        await new Promise((resolve) => (wake = resolve));
        list.push("lost");
        await io(5);
      }),
    );
    await vi.waitFor(() => expect(wake).toBeDefined());
    const error = await failure(object.call(async (self) => wake(spoil(self))));
    const outcome = await woken.then(
      ({ code }) => code,
      () => "succeeded",
    );
    const { list } = await object.woken();
    expect(error.code).toBe("UNSTORABLE");
    expect([outcome, list]).toEqual(
      list.length ? ["succeeded", ["lost"]] : ["OUTCOME_UNKNOWN", []],
    );
  });

  it("may hold what cannot be stored meanwhile, and share it", async () => {
    const { call, woken } = spawnOpen(Table, backend);
    const load = async (self) => {
      self.n++;
      self.pending ??= io(20).finally(() => (self.pending = undefined));
      await self.pending;
    };
    await call(load);
    await Promise.all([call(load), call((self) => self.other)]);
    await Promise.all([call(load), call(load), call((self) => io().then(() => load(self)))]);
    expect(await woken((self) => self.n)).toBe(5);
  });

  it("fails alone if it still holds that at its end", async () => {
    const object = spawnOpen(Table, backend);
    const holding = await paused(object, (self) => Object.assign(self, { n: 1, pending: link() }));
    await object.call((self) => self.other++);
    expect((await failure(holding.finish())).message).toMatch(/Table\.pending/);
    expect(await object.woken()).toMatchObject({ n: 0, other: 1 });
  });

  it("stores none of the changes that it made along with that", async () => {
    const object = spawnOpen(Table, backend);
    const waiting = await paused(object, () => {});
    const both = async (self) => {
      await spoil(self);
      self.other++;
    };
    await failure(object.call(both));
    await waiting.finish().catch(() => {});
    expect(await object.woken()).toMatchObject({ other: 0 });
  });

  it("takes down a call that built on that, which may then run again under its key", async () => {
    const object = spawnOpen(Table, backend);
    const holding = await paused(
      object,
      (self) => void Object.assign(self, { n: 1, pending: link() }),
    );
    const add = object.numbered((self) => ++self.n);
    expect((await failure(object.stub.$once("key").run(add))).code).toBe("OUTCOME_UNKNOWN");
    expect((await failure(holding.finish())).code).toBe("UNSTORABLE");
    expect(await object.stub.$once("key").run(add)).toBe(1);
  });

  it.each<[string, (self) => unknown]>([
    ["a field", (self) => self.other++],
    ["a field, in an async method", async (self) => self.other++],
    ["a key", (self) => self.storage.put("key", 1)],
  ])("runs again under $retry if another call saved %s before the reset", async (_, write) => {
    const object = spawnOpen(Table, backend);
    await object.stub.n;
    let tries = 0;
    let written = false;
    const retried = object.stub.$retry(FAST).run(
      object.numbered(async (self) => {
        tries++;
        while (!written) await io();
        if (tries === 1) self.ctx.abort();
        return ++self.n;
      }),
    );
    await vi.waitFor(() => expect(tries).toBe(1));
    await object.call(write);
    written = true;
    expect(await retried).toBe(1);
  });

  it("does not run again if a method that it called may have saved its changes", async () => {
    const { stub, numbered } = spawnOpen(Table, backend);
    const add = numbered((self) => self.n++);
    const body = numbered(async (self) => {
      await io();
      self.run(add);
      await io(5);
      self.ctx.abort();
    });
    expect((await failure(stub.$retry(FAST).run(body))).code).toBe("OUTCOME_UNKNOWN");
    expect(await stub.n).toBe(1);
  });

  it("covers its changes so far with storage.sync()", async () => {
    const { call, stub } = spawnOpen(Table, backend);
    await failure(
      call(async (self) => {
        const { list } = self;
        await io();
        list.push(1);
        await self.storage.sync();
        await io();
        self.ctx.abort();
      }),
    );
    expect(await stub.list).toEqual([1]);
  });
});

it("logs a value that nobody can be blamed for", async () => {
  const logged = loggedErrors();
  const object = spawnOpen(Table);
  const waiting = await paused(object, () => {});
  const holding = await paused(
    object,
    (self) => self.list,
    (_, list) => list.push(link()),
  );
  expect((await failure(holding.finish())).code).toBe("OUTCOME_UNKNOWN");
  expect((await failure(waiting.finish())).code).toBe("OUTCOME_UNKNOWN");
  expect(String(logged[0])).toMatch(/Table\.list\[0\]/);
});

describe("HyperMap entries beside a long call", () => {
  class Files extends Open {
    files = new HyperMap<string, any>([["count", { n: 0 }]]);
  }
  const COUNT = 40;
  async function filled() {
    const object = spawnOpen(Files);
    for (let at = 0; at < COUNT; at++) {
      await object.call(({ files }) => void files.set(`${at}`, ["x".repeat(900_000)]));
    }
    const readAll = async (wait) => {
      for (let at = 0; at < COUNT; at++) {
        const read = ({ files }) => files.get(`${at}`).length;
        expect(await object.call(wait ? (self) => io().then(() => read(self)) : read)).toBe(1);
      }
    };
    return { ...object, readAll };
  }

  it("are let go at the limit, and only the long call fails", async () => {
    const object = await filled();
    const long = await paused(
      object,
      ({ files }) => files.get("count"),
      (_, count) => count.n++,
    );
    await object.readAll(false);
    await object.readAll(true);
    expect((await failure(long.finish())).code).toBe("OUTCOME_UNKNOWN");
  });

  it("are not pinned by an open stream, which keeps its own", async () => {
    const object = await filled();
    let over = false;
    const stream = await object.call(({ files }) => {
      async function pull(controller) {
        await io();
        const count = files.get("count");
        while (!over) await io(5);
        count.n++;
        controller.close();
      }
      return new ReadableStream({ pull });
    });
    await io(20);
    await object.readAll(false);
    await object.readAll(true);
    over = true;
    await new Response(stream).text();
    expect(await object.woken(({ files }) => files.get("count").n)).toBe(1);
  });

  it("can all be read by a stream, and all be deleted by one call", async () => {
    const object = await filled();
    const stream = await object.call(({ files }) => {
      let at = 0;
      async function pull(controller) {
        await io();
        if (at === COUNT) controller.close();
        else controller.enqueue(Uint8Array.of(files.get(`${at++}`).length));
      }
      return new ReadableStream({ pull });
    });
    expect((await new Response(stream).arrayBuffer()).byteLength).toBe(COUNT);
    await object.call(({ files }) => {
      for (const key of files.keys()) if (key !== "count") files.delete(key);
      return files.get("count");
    });
    expect(await object.woken(({ files }) => [...files.keys()])).toEqual(["count"]);
  });
});

it("does not blame a transaction for what a waiting neighbour cannot store", async () => {
  const object = spawnOpen();
  const neighbour = await paused(object, (self) => {
    self.bad = Symbol();
  });
  await object.call((self) =>
    self.transaction(() => {
      self.good = 1;
    }),
  );
  expect((await failure(neighbour.finish())).code).toBe("UNSTORABLE");
  expect(await object.woken()).toEqual({ good: 1 });
});
