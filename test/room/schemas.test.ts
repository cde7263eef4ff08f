import { HyperDurable, HyperError } from "hyper-durable";
import { addHttpRoutes } from "hyper-durable/http";
import { HyperRoom } from "hyper-durable/room";
import * as v from "valibot";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { z } from "zod";
import { failure, spawn } from "../support/objects.js";
import { spawnRoom } from "./support.js";

const SCHEMAS = {
  zod: z.tuple([z.object({ amount: z.number().positive(), note: z.string().trim() })]),
  valibot: v.strictTuple([
    v.object({ amount: v.pipe(v.number(), v.minValue(1)), note: v.pipe(v.string(), v.trim()) }),
  ]),
  "async zod": z.tuple([
    z.object({ amount: z.number().refine(async (n) => n > 0), note: z.string().trim() }),
  ]),
};

const tableOn = (Base, schemas) =>
  class Table extends Base {
    static options = { callable: ["bet"], schemas };
    bets: unknown[] = [];
    onStart() {
      addHttpRoutes(this as any, { expose: ["bet", "bets"] });
      this.router.get("/private", () => new Response("For the Worker alone"));
    }
    bet(bet) {
      this.bets.push(bet);
      return this.caller?.id;
    }
  };

const post = (...args) => ({ method: "POST", body: JSON.stringify({ args }) });

describe.each(Object.entries(SCHEMAS))("a schema from %s", (_, bet) => {
  const issues = [
    { path: [0, "amount"], message: expect.any(String) },
    { path: [0, "note"], message: expect.any(String) },
  ];

  it("checks a client's call, and the method gets its output", async () => {
    const { ready, stub } = spawnRoom(tableOn(HyperRoom, { bet }));
    const room = await ready({ id: "ann", resend: true });
    expect(await room.call.bet({ amount: 5, note: " hi ", admin: true })).toBe("ann");
    const error = await failure(room.call.bet({ amount: -1, note: 3 }));
    expect(error).toMatchObject({ code: "BAD_REQUEST", status: 400 });
    expect(error.issues).toEqual(expect.arrayContaining(issues));
    expect(error.message).toMatch(/^Cannot call bet with arguments\[0\]\.\w+: /);
    expect(await stub.bets).toEqual([{ amount: 5, note: "hi" }]);
  });

  it("checks an HTTP call of any object", async () => {
    const { raw, stub } = spawn(tableOn(HyperDurable, { bet }));
    const call = (bet) => raw().fetch("http://object/call/bet", post(bet));
    expect(await (await call({ amount: 5, note: " hi " })).json()).toEqual({ value: null });
    const refusal = await call({ amount: -1, note: 3 });
    expect(refusal.status).toBe(400);
    expect((await refusal.json()).errors[0].issues).toEqual(expect.arrayContaining(issues));
    expect(await stub.bets).toEqual([{ amount: 5, note: "hi" }]);
  });
});

it("gives a readable path inside a Set or a Map", async () => {
  const bet = v.tuple([
    v.set(v.object({ n: v.number() })),
    v.map(v.string(), v.number()),
    v.map(v.object({ id: v.number() }), v.number()),
  ]);
  const room = await spawnRoom(tableOn(HyperRoom, { bet })).ready();
  const byObject = new Map<object, unknown>().set({ id: 1 }, 1).set({ id: 2 }, "two");
  const args = [new Set([{ n: 1 }, { n: "two" }]), new Map([["ann", "one"]]), byObject];
  const error = await failure(room.call.bet(...args));
  expect(error.issues.map(({ path }) => path)).toEqual([
    [0, 1, "n"],
    [1, "ann"],
    [2, 1],
  ]);
  expect(error.message).toMatch(/^Cannot call bet with arguments\[0\]\[1\]\.n: /);
});

it("gives a hundred issues at most", async () => {
  const bet = z.tuple([z.array(z.string())]);
  const room = await spawnRoom(tableOn(HyperRoom, { bet })).ready();
  expect((await failure(room.call.bet(Array(5000).fill(0)))).issues).toHaveLength(100);
});

it("keeps a base class's schemas", async () => {
  class Child extends tableOn(HyperRoom, { bet: SCHEMAS.zod }) {
    static options: any = { schemas: { fold: z.tuple([]) } };
    fold() {}
  }
  const room = await spawnRoom(Child).ready();
  expect((await failure(room.call.bet(1))).code).toBe("BAD_REQUEST");
});

it("refuses a schema that would check nothing", async () => {
  const misspelt = spawnRoom(tableOn(HyperRoom, { bet: SCHEMAS.zod, bte: SCHEMAS.zod }));
  expect((await failure(misspelt.stub.bets)).message).toMatch(/schemas.bte names no method/);
  const room = await spawnRoom(tableOn(HyperRoom, { bet: z.any().transform(() => 1) })).ready();
  expect((await failure(room.call.bet(1))).message).toMatch(/Use a tuple/);
});

it("serves addHttpRoutes through routeRooms, and no other route of the room's", async () => {
  const { request, url } = spawnRoom(tableOn(HyperRoom, {}));
  expect(await (await request(`${url}/call/bet`, post(5))).json()).toEqual({ value: null });
  expect(await (await request(`${url}/get/bets?x=1`)).json()).toEqual({ value: [5] });
  for (const path of ["/private", "/get/name", "/more/get/bets"]) {
    const response = await request(url + path);
    expect([response.status, await response.text()]).toEqual([404, expect.any(String)]);
  }
});

it("shows only the path and message of the issues on an error of the app's own", async () => {
  class Strict extends HyperRoom {
    static options = { callable: ["check"] };
    onStart() {
      addHttpRoutes(this as any, { expose: ["check"] });
    }
    check(isList) {
      const issue: any = { path: ["n"], message: "Too small", minimum: 1n };
      issue.parent = issue;
      const error = new HyperError("No", { code: "BAD_REQUEST", status: 400 });
      throw Object.assign(error, { issues: isList ? [issue] : issue });
    }
  }
  const { ready, request, url } = spawnRoom(Strict);
  const room = await ready();
  for (const issues of [[{ path: ["n"], message: "Too small" }], undefined]) {
    const response = await request(`${url}/call/check`, post(!!issues));
    expect(await response.json()).toEqual({
      errors: [{ code: expect.any(String), message: "No", details: "", issues }],
    });
    expect((await failure(room.call.check(!!issues))).issues).toEqual(issues);
  }
});

it.each([
  ["a room that offers it", HyperRoom, ["bet"], undefined, "bet", false],
  ["a room that does not offer it", HyperRoom, [], undefined, "bet", true],
  ["a room, misspelt", HyperRoom, ["bet"], undefined, "bte", true],
  ["a room whose route offers it", HyperRoom, [], ["bet"], "bet", false],
  ["routes that offer it", HyperDurable, [], ["*"], "bet", false],
  ["routes that do not offer it", HyperDurable, [], ["pot"], "bet", true],
  ["routes, misspelt", HyperDurable, [], ["*"], "bte", true],
  ["neither a room nor routes", HyperDurable, ["bet"], undefined, "bet", true],
])("warns only of an unused schema: %s", async (_, Base: any, callable, expose, name, warns) => {
  const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  class Table extends Base {
    static options = { callable, schemas: { [name]: z.tuple([]) } };
    pot = 1;
    async onStart() {
      await null;
      if (expose) addHttpRoutes(this as any, { expose });
    }
    bet() {}
  }
  for (const { stub } of [spawn(Table), spawn(Table)]) expect(await stub.pot).toBe(1);
  const warning = expect.stringContaining(`Table.options.schemas.${name} names no method that`);
  expect(warn.mock.calls).toEqual(warns ? [[warning]] : []);
});
