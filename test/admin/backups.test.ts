import { runDurableObjectAlarm } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { ADMIN_LIMITS, exportObject, importObject } from "hyper-durable/admin";
import { afterEach, describe, expect, it, vi } from "vitest";
import manual from "../../docs/admin.md?raw";
import { failure, io, spawn } from "../support/objects.js";
import { spawnOpen } from "../support/open.js";
import { Shops } from "./nightly.js";
import recipe from "./nightly.ts?raw";
import { Bare, linesOf, Shop, textOf } from "./support.js";

afterEach(() => void vi.useRealTimers());

const skip = (ms) => vi.setSystemTime(Date.now() + ms);

async function shopOf(megabytes: number) {
  const shop = spawnOpen(Shop);
  await shop.call(({ storage: { sql } }) => {
    sql.exec("create table t (text)");
    for (let n = 0; n < 4 * megabytes; n++)
      sql.exec("insert into t values (?)", "x".repeat(250_000));
  });
  return shop;
}

/** Reads to the end, and gives the error if there is one. */
async function outcomeOf(file: ReadableStream) {
  const reader = file.getReader();
  try {
    while (!(await reader.read()).done);
    return "whole";
  } catch (error) {
    return `${error.code}: ${error.message}`;
  }
}

describe("the exports of one isolate", () => {
  it("share the room for snapshots, and give it back", async () => {
    const shops = [await shopOf(25), await shopOf(25), await shopOf(0)];
    const quiet = await shopOf(10);
    const files = [];
    for (const { stub } of [...shops, quiet]) files.push(await exportObject(stub));
    for (const { stub } of shops) await stub.note("meanwhile");
    expect(await Promise.all(files.map(outcomeOf))).toEqual([
      "whole",
      expect.stringMatching(/^EXPORT_CHANGED: .*Export fewer objects at a time/),
      "whole",
      "whole",
    ]);
    await (await exportObject(shops[0].stub)).cancel();
    const alone = await exportObject(shops[1].stub);
    await shops[1].stub.note("meanwhile");
    expect(await outcomeOf(alone)).toBe("whole");
  });

  /** Opens exports and reads none, until one has to wait. */
  async function crowd() {
    const files = [await exportObject((await shopOf(30)).stub)];
    while (files.length < 10) files.push(await exportObject((await shopOf(3)).stub));
    const late = await shopOf(0);
    let isWaiting = true;
    const waiting = exportObject(late.stub).finally(() => (isWaiting = false));
    waiting.catch(() => {});
    await late.stub.name;
    await io(120);
    expect(isWaiting).toBe(true);
    return { files, waiting, late };
  }

  it("wait for room", async () => {
    const { files, waiting } = await crowd();
    for (const file of files) expect(await outcomeOf(file)).toBe("whole");
    expect(await outcomeOf(await waiting)).toBe("whole");
  });

  it("give up if no room comes, and later take it from one that nobody reads", async () => {
    const { files, waiting, late } = await crowd();
    skip(ADMIN_LIMITS.exportWaitMs);
    expect((await failure(waiting)).message).toMatch(/Export a few objects at a time/);
    skip(ADMIN_LIMITS.exportIdleMs);
    expect(await outcomeOf(await exportObject(late.stub))).toBe("whole");
    expect(await Promise.all(files.map(outcomeOf))).toEqual([
      expect.stringMatching(/^TOO_LARGE: .*after 60 s unread/),
      ...Array(9).fill("whole"),
    ]);
  });
});

it("exports keys that are together too large for one message", async () => {
  const { call, stub } = spawnOpen(Bare);
  await call(({ storage }) => {
    for (let n = 0; n < 6; n++) storage.kv.put(`${n}`, "\0".repeat(1_000_000));
  });
  expect(await outcomeOf(await exportObject(stub))).toBe("whole");
});

it("says in each export what is not in it", async () => {
  const [header] = linesOf(await textOf(spawnOpen(Shop).stub));
  expect(header.omits).toEqual(["facets", "connections", "transient fields"]);
});

it("backs up a directory as the manual says: three at a time, past one that fails", async () => {
  expect(manual).toContain(recipe);
  const shops = new Map([..."abcdefgh"].map((name) => [name, spawnOpen(Shop)]));
  shops.set("c", await shopOf(6));
  for (const [name, { stub }] of shops) await stub.note(name);
  const inB = (query) => shops.get("b").call((self) => void self.storage.sql.exec(query));
  await inB("create virtual table unreadable using fts5(text, content='')");

  let [running, most] = [0, 0];
  class Watched extends Shops {
    constructor(ctx) {
      const SHOP = { getByName: (name) => shops.get(name).raw() };
      super(ctx, { SHOP, BACKUPS: env.BUCKET } as any);
    }
    async backUp(day, name) {
      most = Math.max(most, ++running);
      await super.backUp(day, name).finally(() => running--);
    }
    failed() {
      return this.jobs.list({ failed: true }).map(({ name, lastError }) => [name, lastError]);
    }
    retry(name) {
      this.jobs.retry(name);
    }
  }
  const directory = spawn(Watched);
  for (const name of shops.keys()) await directory.stub.listed(name, 1);
  const keys = async () => (await env.BUCKET.list()).objects.map(({ key }) => key);
  const saved = async () => (await keys()).map((key) => key[11]).join("");
  const ringUntil = async (isDone) => {
    for (let rings = 0; rings < 50 && !(await isDone()); rings++) {
      await runDurableObjectAlarm(directory.raw());
      skip(60_000);
    }
  };

  vi.setSystemTime(new Date().setUTCHours(27));
  await ringUntil(async () => (await directory.stub.failed()).length > 0);
  expect([await saved(), most]).toEqual(["acdefgh", 3]);
  expect(await directory.stub.failed()).toEqual([["retry b", expect.stringMatching(/unreadable/)]]);

  await inB("drop table unreadable");
  await directory.stub.retry("retry b");
  await ringUntil(async () => (await saved()).includes("b"));
  const restored = [];
  for (const key of await keys()) {
    const { stub } = spawnOpen(Shop);
    await importObject(stub, (await env.BUCKET.get(key)).body);
    restored.push(...(await stub.items));
  }
  expect(restored).toEqual([...shops.keys()]);
});
