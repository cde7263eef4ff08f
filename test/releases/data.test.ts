import { afterAll, beforeAll, describe, expect, it, vi } from "vitest";
import { BACKENDS, HOUR, START, startData } from "./data.js";
import { literals } from "./literal.js";
import { Price, priced } from "./price.js";
import { FIRST_RELEASE, fixtureOf, RELEASES } from "./releases.js";
import { large, sendable, small } from "./values.js";

const user = (visits) => ({ visits, since: new Date(5) });

/** The instances of a Priced object after this many calls of `raise`. */
function raised(times) {
  const { price, prices, wide }: any = priced();
  price.cents += BigInt(times);
  prices[20].price.cents += times;
  wide.cents.inner.cents += times;
  return { price, prices, wide, ann: { owes: new Price(7 + times) } };
}

describe.each(RELEASES)("data that release %s stored", (release) => {
  let server;
  beforeAll(async () => {
    server = await startData({ fixture: fixtureOf(release) });
  });
  afterAll(() => server?.dispose());

  describe.each(BACKENDS)("on %s", (backend) => {
    /** A new object of today's code, on the rows that the release left for this class. */
    async function open(Class) {
      const object = server.object({ backend, name: crypto.randomUUID(), class: Class });
      await object.with({ class: "Plain" }).call("restore", Class);
      await server.restart();
      return object;
    }

    it("has every kind of value, before and after an edit and a restart", async () => {
      const object = await open("Small");
      const expected = { ...small(), persisted: "a field" };
      expect(await object.call("literals")).toEqual(literals(expected));
      const changes = { big: "changed", added: [1] };
      await object.call("assign", changes);
      await server.restart();
      expect(await object.call("literals")).toEqual(literals({ ...expected, ...changes }));
    });

    it("has every kind of paged field, before and after an edit and a restart", async () => {
      const object = await open("Large");
      const expected: any = { nothing: "a default", ...large() };
      expect(await object.call("literals")).toEqual(literals(expected));
      await object.call("edit");
      await server.restart();
      expected.list.unshift("first");
      expected.nested.rows[0].push("last");
      expected.map.delete("k5");
      expected.aUint8Array[130] = 99;
      expected.text = "short";
      expect(await object.call("literals")).toEqual(literals(expected));
    });

    it("takes an edit of a paged field as its first call", async () => {
      const object = await open("Large");
      await object.call("assign", { list: ["replaced"] });
      await server.restart();
      expect(await object.call("literals")).toEqual(
        literals({ nothing: "a default", ...large(), list: ["replaced"] }),
      );
    });

    it("has a map's entries and size, before and after edits and a restart", async () => {
      const shop = await open("Shop");
      const users = async () => [
        await shop.call("countUsers"),
        Object.fromEntries(await shop.read("users")),
      ];
      expect(await users()).toEqual([3, { ann: user(2), bob: user(1), "🦆:x": user(1) }]);
      for (const name of ["ann", "cy", "di"]) await shop.call("visit", name);
      await shop.call("forget", "bob");
      await server.restart();
      expect(await users()).toEqual([
        4,
        { ann: user(3), cy: user(1), di: user(1), "🦆:x": user(1) },
      ]);
    });

    it("counts as created, and has the user's own key", async () => {
      const shop = await open("Shop");
      expect(await shop.read("owner")).toBe("Ann");
      expect(await shop.with({ init: "Bob" }).read("owner")).toBe("Ann");
      expect(await shop.call("$storage.get", "own key")).toEqual({ mine: true });
    });

    it("answers repeats of $once and $retry from their receipts", async () => {
      const shop = await open("Shop");
      for (const sales of [5, 6]) {
        expect(await shop.call("sellOnce")).toBe(1);
        expect(await shop.call("resend")).toBe(2);
        expect(await shop.call("batchOnce")).toEqual([3, [new Date(5)]]);
        await expect(shop.with({ once: "export" }).call("export")).rejects.toMatchObject({
          code: "OUTCOME_UNKNOWN",
        });
        await expect(shop.with({ once: "refusal" }).call("refuse")).rejects.toMatchObject({
          message: "Sold out",
          code: "SOLD_OUT",
          status: 409,
        });
        await expect(shop.with({ once: "sale" }).call("sell", "other")).rejects.toMatchObject({
          code: "KEY_REUSED",
        });
        expect(await shop.read("sales")).toBe(sales);
        // A new receipt must not displace the old ones.
        expect(await shop.with({ once: "new" }).call("sell", 1)).toBe(6);
        await server.restart();
      }
    });

    it("lets its receipts expire", async () => {
      const shop = (await open("Shop")).with({ now: START + 25 * HOUR });
      expect([await shop.call("sellOnce"), await shop.call("sellOnce")]).toEqual([6, 6]);
    });

    it("lists its jobs, keeps the alarm, and runs them in order", async () => {
      const shop = await open("Shop");
      const { map } = sendable();
      const job = (name, when, hours, args: unknown[] = [name]) => {
        const next = new Date(START + hours * HOUR);
        return { name, when, method: "note", args, next, failures: 0 };
      };
      const cron = { cron: "0 3 * * *", tz: "Europe/Paris" };
      expect(await shop.call("listJobs")).toEqual([
        job("once", { at: new Date(START + HOUR) }, 1, [map]),
        job("delay", { in: HOUR }, 1),
        job("cron", cron, 2),
        job("repeat", { every: 3 * HOUR }, 3),
      ]);
      expect(await shop.call("$storage.getAlarm")).toBe(START + HOUR);

      const later = shop.with({ now: START + 4 * HOUR });
      await later.call("ring");
      await vi.waitFor(
        async () => expect(await later.call("$storage.getAlarm")).toBe(START + 6 * HOUR),
        { timeout: 20_000 },
      );
      await server.restart();
      expect(await later.read("notes")).toEqual([new Date(5), map, "delay", "cron", "repeat"]);
      expect(await later.call("listJobs")).toEqual([
        job("repeat", { every: 3 * HOUR }, 6),
        job("cron", cron, 26),
      ]);
    });

    it("runs no migration again, and a new one once", async () => {
      const shop = await open("Shop");
      for (const [deploy, price, log] of [
        [2, 300, [2]],
        [3, 301, [2, 3]],
        [3, 301, [2, 3]],
      ]) {
        expect(await shop.with({ deploy }).read("price")).toBe(price);
        if (backend === "SQLITE") expect(await shop.with({ deploy }).call("log")).toEqual(log);
        await server.restart();
      }
    });

    it("has a room's name, when it is reached by its id", async () => {
      expect(await (await open("Room")).call("title")).toBe("Room");
    });

    if (release === FIRST_RELEASE) return;

    it("has instances in fields, pages, an entry and a receipt, and stores their edits", async () => {
      const object = await open("Priced");
      expect(await object.call("raiseOnce", "first")).toStrictEqual(new Price(8));
      expect(await object.call("instances")).toStrictEqual(raised(1));
      expect(await object.call("raiseOnce", "second")).toStrictEqual(new Price(9));
      await server.restart();
      expect(await object.call("instances")).toStrictEqual(raised(2));
    });

    it("runs a job whose argument is an instance", async () => {
      const later = (await open("Priced")).with({ now: START + HOUR });
      await later.call("ring");
      await vi.waitFor(
        async () => expect(await later.read("notes")).toStrictEqual([new Price(8)]),
        { timeout: 20_000 },
      );
    });
  });
});
