import { DurableObject, env } from "cloudflare:workers";
import { describe, expect, it } from "vitest";
import { spawn } from "../support/objects.js";

class Plain extends DurableObject {}

describe("the storage that KEY_VALUE tests run on", () => {
  it("is production's cache in that project, and SQLite underneath in the others", async () => {
    const left = await spawn(Plain, "KEY_VALUE").inside(async (_, { storage }) => {
      await storage.transaction(async (txn) => {
        await txn.put("through txn", 1);
        await storage.put("beside txn", 1);
        txn.rollback();
      });
      return [...(await storage.list()).keys()];
    });
    expect(left).toEqual(env.IN_MEMORY ? ["beside txn"] : []);
  });

  it.each<[string, (object: any) => Promise<unknown>]>([
    ["an eviction", ({ evict }) => evict()],
    ["a reset", ({ inside }) => expect(inside((_, ctx) => ctx.abort())).rejects.toThrow()],
  ])("keeps the rows and the alarm through %s", async (_, end) => {
    const object = spawn(Plain, "KEY_VALUE");
    const alarm = Date.UTC(2100, 0, 1);
    const rows = new Map(Array.from({ length: 300 }, (_, at) => [`row ${at}`, new Date(at)]));
    await object.inside(async (self, { storage }) => {
      self.awake = true;
      for (const [key, row] of rows) storage.put(key, row);
      await storage.put("deleted", 1);
      await storage.setAlarm(alarm);
      await storage.transaction((txn) => txn.delete("deleted"));
    });
    await end(object);
    expect(
      await object.inside(async (self, { storage }) => [
        self.awake,
        await storage.list(),
        await storage.getAlarm(),
      ]),
    ).toEqual([undefined, rows, alarm]);
  });
});
