import { hyper } from "hyper-durable";
import { enableAdmin } from "hyper-durable/admin";
import { Directory, Listing } from "hyper-durable/outbox";
import { describe, expect, it, vi } from "vitest";
import { Account, Bank, eventually, open, unreliable } from "../outbox/support.js";
import { namespaceOf, spawn } from "../support/objects.js";
import { Bare, inspect, Money, Shop } from "./support.js";

class Payer extends Account {
  constructor(ctx, env) {
    super(ctx, env);
    enableAdmin(this);
  }
}

/** A payer whose deposits wait, since their receiver is down. */
async function stuck(amounts: unknown[]) {
  const link = { is: "down" };
  const [payer, bank] = [open(Payer), open(unreliable(Bank, link))];
  await payer.call((self) => {
    for (const amount of amounts) bank.from(self).deposit(amount).reply("paid");
  });
  const { ask } = inspect(payer);
  await eventually(async () => (await ask("messages")).rows[0].lastError, "Down");
  return { link, payer, bank, ask, rows: (await ask("messages")).rows };
}

describe("waiting messages", () => {
  it("are shown, and one that is dropped never arrives", async () => {
    const { link, payer, bank, ask, rows } = await stuck([new Money(5n), 2]);
    expect((await ask("overview")).hasMessages).toBe(true);
    expect(rows).toMatchObject([
      { receiver: `SQLITE ${bank.name}`, call: "deposit(5n)", lastError: "Down" },
      { call: "deposit(2)" },
    ]);
    expect(rows[0].attempts).toBeGreaterThan(0);
    expect(rows[0].nextAttempt).toBeGreaterThan(rows[0].sentAt);
    expect(await ask("dropMessage", { id: rows[0].id })).toBe(true);
    await payer.evict();
    link.is = "up";
    await payer.drained();
    expect([await bank.stub.log, await payer.stub.outcomes]).toEqual([[2], [[2]]]);
    for (const id of [rows[0].id, rows[1].id, "last", undefined]) {
      expect(await ask("dropMessage", { id })).toBe(false);
    }
  });

  it("are paged with none skipped as others leave, and searched", async () => {
    const { link, payer, ask, bank } = await stuck(Array.from({ length: 60 }, (_, n) => n));
    const first = await ask("messages");
    expect([first.rows.length, first.total]).toEqual([50, 60]);
    await ask("dropMessage", { id: first.rows[0].id });
    const second = await ask("messages", { after: first.next });
    expect([second.rows[0].call, second.next]).toEqual(["deposit(50)", undefined]);
    const totals = [];
    for (const search of [bank.name, "deposit", "withdraw"]) {
      totals.push((await ask("messages", { search })).total);
    }
    expect(totals).toEqual([59, 59, 0]);
    link.is = "up";
    await payer.drained();
  });

  it("are dropped only by one who may write, which brings no destroyed sender back", async () => {
    const { payer, ask, rows } = await stuck([1]);
    await payer.stub.destroy();
    const reader = inspect(payer, { authorize: (_, { write }) => !write });
    expect((await reader.post("dropMessage", { id: rows[0].id })).status).toBe(403);
    expect((await reader.ask("messages")).total).toBe(1);
    expect(await ask("dropMessage", { id: rows[0].id })).toBe(true);
    await eventually(async () => (await payer.rows()).size, 0);
  });

  it("include those of a Listing, and are none for an object that sends none", async () => {
    const directory = open(unreliable(Directory, { is: "down" }));
    class Show extends Bare {
      sold = 3;
      listing = new Listing(this as any, {
        in: "SQLITE",
        name: directory.name,
        summary: () => this.sold,
      });
    }
    const show = open(Show);
    await show.stub.sold;
    const { rows } = await inspect(show).ask("messages");
    expect(rows).toMatchObject([{ call: `listed("${show.name}", 3)` }]);
    expect(await inspect(show).ask("dropMessage", rows[0])).toBe(true);
    const { ask } = inspect(spawn(Shop));
    expect([(await ask("overview")).hasMessages, (await ask("messages")).rows]).toEqual([
      false,
      [],
    ]);
    expect(await ask("dropMessage", rows[0])).toBe(false);
  });
});

describe("a directory", () => {
  const DIRECTORIES = namespaceOf(Directory);
  const browse = (shops, options = {}) =>
    inspect(spawn(Shop), { directories: { shops }, ...options });

  async function filled(keys: string[], name: string = crypto.randomUUID()) {
    await spawn(Directory, "SQLITE", name).inside((self) => {
      for (const key of keys) self.listed(key, { price: new Money(1) });
      return self.persist();
    });
    return name;
  }

  it("needs only its namespace, and tells ids from names that look like them", async () => {
    const [id, hash] = [`${DIRECTORIES.newUniqueId()}`, "ab".repeat(32)];
    await filled([id, hash], "main");
    for (const namespace of [DIRECTORIES, hyper(DIRECTORIES), { in: DIRECTORIES }]) {
      const { rows } = await browse(namespace).ask("directory");
      expect(new Set(rows)).toEqual(
        new Set([
          { key: id, by: "id", summary: "{price: 1}" },
          { key: hash, by: "name", summary: "{price: 1}" },
        ]),
      );
    }
  });

  it.each([1, 3])("is paged and searched in key order over %i shards", async (count) => {
    // The last two are in the other order as UTF-16.
    const keys = [...Array.from({ length: 148 }, (_, n) => `k${n + 100}`), "\uff21", "\u{1f986}"];
    const name = [];
    for (let shard = 0; shard < count; shard++) {
      name.push(await filled(keys.filter((_, at) => at % count === shard)));
    }
    const { ask } = browse({ in: DIRECTORIES, name: count === 1 ? name[0] : name });
    const pages = [await ask("directory")];
    while (pages.at(-1).next) pages.push(await ask("directory", { after: pages.at(-1).next }));
    expect(pages).toHaveLength(3);
    expect(pages.flatMap(({ rows }) => rows.map(({ key }) => key))).toEqual(keys);
    const first = await ask("directory", { search: "k1" });
    const second = await ask("directory", { search: "k1", after: first.next });
    expect([second.rows.at(-1).key, second.next]).toEqual(["k199", undefined]);
  });

  it("is a read of its namespace, and null where there is none", async () => {
    const authorize = vi.fn((_request, _access) => false);
    expect((await browse(DIRECTORIES, { authorize }).post("directory")).status).toBe(403);
    // An object in the query must not let one who may see only that object see them all.
    expect(authorize.mock.calls[0][1]).toEqual({ write: false, namespace: "shops" });
    expect(await inspect(spawn(Shop)).ask("directory")).toBeNull();
  });

  it("explains a wrong option", async () => {
    for (const wrong of [undefined, "SHOWS", { in: undefined }, { in: DIRECTORIES, name: 5 }]) {
      expect(await browse(wrong).ask("directory")).toMatch(/directories is a Durable Object name/);
    }
    const other = { in: namespaceOf(Shop), name: crypto.randomUUID() };
    expect(await browse(other).ask("directory")).toMatch(/list/);
  });
});
