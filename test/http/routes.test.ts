import * as old from "@ticketbridge/hyper-durable";
import { HyperDurable, HyperError, HyperMap } from "hyper-durable";
import { addHttpRoutes } from "hyper-durable/http";
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { BACKENDS, failure, io, spawn } from "../support/objects.js";

/** The same members on this library's base class or on the older package's. */
const duckOn = (Base) =>
  class Duck extends Base {
    name = "New Duck";
    foods: string[] = [];
    pin = "1234";
    nothing = undefined;
    addFood(food) {
      this.foods.push(food);
    }
    async greet(greeting) {
      await io();
      return `${greeting}, ${this.name}`;
    }
    choke() {
      this.name = "Choked";
      throw Object.assign(new Error("Too much bread"), { status: 401 });
    }
  };

const Duck = duckOn(HyperDurable);
const OldDuck = duckOn(old.HyperDurable);

/** Requests to one object. A body that is a plain object goes as JSON. */
function client(object) {
  const fetch = (path, init?) => object.raw().fetch(`http://object${path}`, init);
  async function send(method, path, body?, headers?) {
    const data = body?.constructor === Object ? JSON.stringify(body) : body;
    const response = await fetch(path, { method, body: data, headers });
    const allow = response.headers.get("Allow") ?? undefined;
    const { value, errors } = await response.json();
    return { status: response.status, allow, value, ...errors?.[0] };
  }
  return {
    ...object,
    fetch,
    send,
    get: (key, headers?) => send("GET", `/get/${key}`, undefined, headers),
    set: (key, value) => send("POST", `/set/${key}`, { value }),
    call: (key, ...args) => send("POST", `/call/${key}`, { args }),
  };
}

function serve(options: any = { expose: ["*"] }, Base: any = Duck, backend?) {
  class Served extends Base {
    onStart() {
      addHttpRoutes(this as any, options);
    }
  }
  return client(spawn(Served, backend));
}

// Both packages log what a request throws.
beforeEach(() => {
  for (const level of ["log", "error"] as const) vi.spyOn(console, level).mockReturnValue();
});
afterEach(() => vi.restoreAllMocks());

describe.each(BACKENDS)("the older package's client, on %s", (backend) => {
  function connect() {
    const duck = serve({ expose: ["name", "foods", "addFood", "greet", "choke"] }, Duck, backend);
    const { DUCK }: any = old.proxyHyperDurables({ DUCK: duck.namespace }, { DUCK: OldDuck });
    return { ...duck, stub: DUCK.get(duck.id) };
  }

  it("reads, sets and calls, and the changes are stored", async () => {
    const { stub, evict } = connect();
    expect(await stub.name).toBe("New Duck");
    expect(await stub.setName("Puddle")).toBe("Puddle");
    await evict();
    expect(await stub.addFood("herring")).toBeNull();
    await evict();
    expect(await stub.foods).toEqual(["herring"]);
    expect(await stub.greet("Hello")).toBe("Hello, Puddle");
  });

  it("gets the errors that it knows", async () => {
    const { stub, evict } = connect();
    await expect(stub.pin).rejects.toThrow("Property pin does not exist");
    await expect(stub.choke()).rejects.toMatchObject({
      message: "Problem while calling method",
      details: "Too much bread",
    });
    await evict();
    expect(await stub.name).toBe("Choked");
  });
});

describe("replies", () => {
  it.each([
    [200, "GET", "/get/name"],
    [200, "GET", "/get/name/?x=1"],
    [400, "GET", "/get/greet"],
    [404, "GET", "/get/unknown"],
    [404, "GET", "/get/nothing"],
    [200, "POST", "/set/name", { value: { deep: [1] } }],
    [200, "POST", "/set/fresh", { value: 0 }],
    [400, "POST", "/set/name", {}],
    [404, "POST", "/set/greet", { value: 1 }],
    [200, "POST", "/call/greet", { args: ["Hi"] }],
    [200, "POST", "/call/addFood", { args: ["kelp"] }],
    [400, "POST", "/call/greet", {}],
    [400, "POST", "/call/greet", { args: "Hi" }],
    [404, "POST", "/call/name", { args: [] }],
    [404, "POST", "/call/unknown", { args: [] }],
    [404, "POST", "/call/setName", { args: ["x"] }],
    [500, "POST", "/call/choke", { args: [] }],
    [405, "POST", "/get/name"],
    [405, "DELETE", "/get"],
    [405, "GET", "/set/name"],
    [405, "PUT", "/call/greet"],
    [404, "GET", "/get"],
    [404, "GET", "/get/name/length"],
    [404, "GET", "/getaway"],
    [404, "GET", "/"],
  ])("is the older package's %i to %s %s %j", async (status, method, path, body?) => {
    const theirs = await client(spawn(OldDuck)).send(method, path, body);
    expect(theirs.status).toBe(status);
    const { code, ...ours } = await serve().send(method, path, body);
    expect(ours).toEqual(theirs);
    expect(typeof code).toBe(status === 200 ? "undefined" : "string");
  });

  const returning = (value) =>
    serve(
      undefined,
      class extends Duck {
        make() {
          this.name = "Ran";
          return value();
        }
      },
    );

  it.each([
    [0, 0],
    [false, false],
    ["", ""],
    [new Date(0), "1970-01-01T00:00:00.000Z"],
    [{ a: undefined, b: new URL("http://a/") }, { b: "http://a/" }],
    [Object.assign(Object.create(null), { a: 1 }), { a: 1 }],
  ])("carries %o", async (value, expected) => {
    const reply = await returning(() => value).call("make");
    expect([reply.status, reply.value]).toEqual([200, expected]);
  });

  const cycle: any = {};
  cycle.a = cycle.b = cycle;

  it.each([
    ["make() is an instance of Map", () => new Map([[1, 2]])],
    ["make().a[1] is an instance of Set", () => ({ a: [1, new Set()] })],
    ["make() is an instance of Uint8Array", () => new Uint8Array(1)],
    ["make() is an instance of Response", () => new Response(null)],
    ["make() is an instance of Error", () => new Error("x")],
    ["make() is a bigint", () => 1n],
    ["make().f is a function", () => ({ f() {} })],
    ["make()[0] is NaN", () => [NaN]],
    ["make()[1] is undefined", () => [1, , 2]],
    ["make() is an invalid Date", () => new Date(NaN)],
    ["make() is an array with named properties", () => Object.assign([], { a: 1 })],
    ["make() contains itself", () => cycle],
  ])("is an error when %s", async (flaw, value) => {
    const duck = returning(value);
    expect(await duck.call("make")).toMatchObject({
      status: 500,
      message: expect.stringContaining(flaw),
      details: expect.stringContaining("The method ran"),
    });
    await duck.evict();
    expect((await duck.get("name")).value).toBe("Ran");
  });

  it("is an error for a field that JSON cannot carry", async () => {
    class Site extends HyperDurable {
      users = new HyperMap([["a", 1]]);
    }
    expect(await serve(undefined, Site).get("users")).toMatchObject({
      status: 500,
      message: "Cannot reply with JSON: users is an instance of Map",
    });
  });

  it("has the status that a method gives its HyperError", async () => {
    const duck = returning(() => {
      throw new HyperError("Sold out", { status: 409, details: "Try tomorrow" });
    });
    expect(await duck.call("make")).toEqual({
      status: 409,
      code: "APPLICATION",
      message: "Sold out",
      details: "Try tomorrow",
    });
  });

  it.each([
    ["SOLD_OUT", new HyperError("No", { code: "SOLD_OUT", status: 409 })],
    ["SOLD_OUT", new HyperError("No", { code: "SOLD_OUT" })],
    ["THROWN", Object.assign(new Error("No"), { code: "ECONNREFUSED" })],
  ])("has the code %s for %o", async (code, error) => {
    expect((await returning(() => Promise.reject(error)).call("make")).code).toBe(code);
  });

  it("holds no stack trace", async () => {
    const duck = serve();
    const response = await duck.fetch("/call/choke", { method: "POST", body: '{"args":[]}' });
    expect(await response.json()).toEqual({
      errors: [
        { code: "THROWN", message: "Problem while calling method", details: "Too much bread" },
      ],
    });
  });

  it("fails when the commit does, and loses nothing", async () => {
    class Clumsy extends Duck {
      spoil() {
        this.foods.push("kelp", new (class Bread {})() as any);
        return "fine";
      }
    }
    const duck = serve(undefined, Clumsy);
    await duck.call("addFood", "herring");
    expect(await duck.call("spoil")).toMatchObject({
      status: 500,
      message: expect.stringContaining("foods[2]"),
    });
    expect((await duck.get("foods")).value).toEqual(["herring"]);
    await duck.evict();
    expect((await duck.get("foods")).value).toEqual(["herring"]);
  });

  it("gives each of many concurrent calls its own result", async () => {
    class Queue extends Duck {
      join(food) {
        this.foods.push(food);
        return this.foods;
      }
    }
    const duck = serve(undefined, Queue);
    const foods = Array.from({ length: 20 }, (_, n) => `food ${n}`);
    const replies = await Promise.all(foods.map((food) => duck.call("join", food)));
    expect(replies.map(({ value }) => value.at(-1))).toEqual(foods);
  });
});

describe("what is exposed", () => {
  it("answers for an unlisted member as for one that does not exist", async () => {
    const duck = serve({ expose: ["name"] });
    for (const key of ["pin", "greet", "toObject", "setName", "unknown"]) {
      const reply = {
        status: 404,
        code: "NOT_FOUND",
        message: `Property ${key} does not exist`,
        details: "",
      };
      expect(await duck.get(key)).toEqual(reply);
      expect(await duck.set(key, "x")).toEqual(reply);
      expect(await duck.call(key, "x")).toEqual(reply);
    }
    expect(await duck.stub.toObject()).toEqual({ name: "New Duck", foods: [], pin: "1234" });
  });

  it("never takes a listed name as the setter of an unlisted field", async () => {
    class Tennis extends Duck {
      setPin = true;
    }
    for (const Class of [Duck, Tennis]) {
      const duck = serve({ expose: ["setPin"] }, Class);
      expect((await duck.call("setPin", "0000")).status).toBe(404);
      expect(await duck.stub.pin).toBe("1234");
    }
  });

  it.each(["destroy", "reset"])("reaches %s only by name", async (key) => {
    const closed = serve({ expose: ["*"] });
    await closed.set("name", "Puddle");
    expect((await closed.call(key)).status).toBe(404);
    expect((await closed.rows()).get("name")).toBe("Puddle");

    const open = serve({ expose: ["*", key] });
    await open.set("name", "Puddle");
    expect(await open.call(key)).toEqual({ status: 200, value: null });
    expect((await open.rows()).size).toBe(0);
  });

  it("keeps internals out of reach when all is exposed", async () => {
    class Leaky extends Duck {
      settings = this.env;
    }
    const duck = serve({ expose: ["*"] }, Leaky);
    const internals = `env ctx state storage router fetch alarm persist transaction onStart __hyper
      constructor __proto__ %5F_proto__ toString __hyper:meta`.split(/\s+/);
    for (const key of internals) {
      const replies = [await duck.get(key), await duck.set(key, {}), await duck.call(key)];
      expect([key, ...replies.map(({ status }) => status)]).toEqual([key, 404, 404, 404]);
    }
    expect((await duck.get("settings")).status).toBe(403);
    expect((await duck.set("settings", 1)).status).toBe(403);
  });

  it("exposes nothing for an empty list", async () => {
    expect((await serve({ expose: [] }).get("name")).status).toBe(404);
  });

  it.each([
    [{}, /needs expose/],
    [null, /needs expose/],
    [{ expose: "name" }, /needs expose/],
    [{ expose: ["storage"] }, /storage is internal/],
    [{ expose: [], authorize: true }, /authorize/],
    [{ expose: [], maxBodyBytes: 0 }, /maxBodyBytes/],
  ])("refuses the options %j", async (options, message) => {
    const error = await failure(serve(options).stub.name);
    expect(error).toMatchObject({ code: "BAD_CONFIG", message: expect.stringMatching(message) });
  });

  it("works from a constructor, beside other routes, and takes the latest options", async () => {
    class Twice extends Duck {
      constructor(ctx, env) {
        super(ctx, env);
        addHttpRoutes(this as any, { expose: ["pin"] });
        addHttpRoutes(this as any, { expose: ["name"] });
        this.router.get("/health", () => Response.json({ value: "well" }));
      }
    }
    const duck = client(spawn(Twice));
    expect((await duck.get("pin")).status).toBe(404);
    expect((await duck.get("name")).value).toBe("New Duck");
    expect((await duck.send("GET", "/health")).value).toBe("well");
  });

  it("refuses every request until the object is created", async () => {
    class Egg extends Duck {
      onCreate(name) {
        this.name = name;
      }
    }
    const duck = serve(undefined, Egg);
    expect((await duck.set("name", "x")).status).toBe(404);
    expect((await duck.rows()).size).toBe(0);
    await duck.stub.$init("Hatched");
    expect((await duck.get("name")).value).toBe("Hatched");
  });
});

describe("authorize", () => {
  it("sees the request and the access, before the list is looked at", async () => {
    const seen = [];
    const duck = serve({
      expose: ["name"],
      async authorize(request, access) {
        seen.push(access);
        await io();
        return request.headers.get("Authorization") === "Bearer quack";
      },
    });
    expect((await duck.get("n%61me", { Authorization: "Bearer quack" })).value).toBe("New Duck");
    expect(await duck.set("name", "x")).toMatchObject({ status: 403 });
    expect(await duck.call("unknown")).toMatchObject({ status: 403 });
    expect(seen).toEqual([
      { op: "get", key: "name" },
      { op: "set", key: "name" },
      { op: "call", key: "unknown" },
    ]);
    expect(await duck.stub.name).toBe("New Duck");
  });

  it.each([
    [403, () => undefined],
    [403, () => "yes"],
    [401, () => Response.json({}, { status: 401 })],
    [429, () => Promise.reject(new HyperError("Slow down", { status: 429 }))],
    [500, () => JSON.parse("{")],
  ])("refuses with %i for %s", async (status, authorize) => {
    const duck = serve({ expose: ["name"], authorize });
    expect((await duck.set("name", "x")).status).toBe(status);
    expect(await duck.stub.name).toBe("New Duck");
  });

  it("can read a clone of the body", async () => {
    const authorize = async (request) => (await request.clone().json()).value !== "Goose";
    const duck = serve({ expose: ["name"], authorize });
    expect((await duck.set("name", "Goose")).status).toBe(403);
    expect((await duck.set("name", "Puddle")).value).toBe("Puddle");
  });
});

describe("input", () => {
  const json = '\ufeff{"value":"Zoë 🦆"}';
  function utf16(littleEndian) {
    const view = new DataView(new ArrayBuffer(json.length * 2));
    for (let at = 0; at < json.length; at++) {
      view.setUint16(at * 2, json.charCodeAt(at), littleEndian);
    }
    return view.buffer;
  }

  it.each([
    ["UTF-8", json],
    ["UTF-16LE", utf16(true)],
    ["UTF-16BE", utf16(false)],
  ])("takes %s with a byte-order mark", async (_, body) => {
    expect((await serve().send("POST", "/set/name", body)).value).toBe("Zoë 🦆");
  });

  it.each(["größe", "a b", "a/b", "50%", "v1.2"])("takes the name %s, encoded", async (name) => {
    const duck = serve({ expose: [name] });
    await duck.set(encodeURIComponent(name), 7);
    expect((await duck.rows()).get(name)).toBe(7);
    expect((await duck.get(encodeURIComponent(name))).value).toBe(7);
  });

  it("refuses broken percent-encoding", async () => {
    expect(await serve().get("50%")).toMatchObject({
      status: 400,
      details: "Write a % in a name as %25",
    });
  });

  it.each([
    ["no body", undefined, /not valid JSON/],
    ["cut-off JSON", '{"value":', /not valid JSON/],
    ["a form", "value=1", /not valid JSON/],
    ["null", "null", /Unknown value/],
    ["a bare string", '"Puddle"', /Unknown value/],
    ["Latin-1", Uint8Array.from('{"value":"Zoë"}', (c) => c.charCodeAt(0)), /not valid UTF-8/],
    ["a number out of range", '{"value":[1e999]}', /body.value\[0\] is Infinity/],
    ["deep nesting", `{"value":${"[".repeat(2e5)}${"]".repeat(2e5)}}`, /100 levels deep/],
  ])("answers 400 to %s", async (_, body, expected) => {
    const duck = serve();
    const { status, message, details } = await duck.send("POST", "/set/name", body);
    expect([status, `${message} ${details}`]).toEqual([400, expect.stringMatching(expected)]);
    expect(await duck.stub.name).toBe("New Duck");
  });

  it("sets a field to null", async () => {
    const duck = serve();
    expect(await duck.set("name", null)).toEqual({ status: 200, value: null });
    expect((await duck.rows()).get("name")).toBeNull();
  });

  it("keeps a __proto__ key as data", async () => {
    const duck = serve();
    await duck.send("POST", "/set/name", '{"value":{"__proto__":{"admin":true}}}');
    await duck.evict();
    expect(await (await duck.fetch("/get/name")).text()).toBe(
      '{"value":{"__proto__":{"admin":true}}}',
    );
  });

  it.each([
    [undefined, 1024 * 1024],
    [64, 64],
  ])("with maxBodyBytes %s takes %i bytes and no more", async (maxBodyBytes, limit) => {
    const duck = serve({ expose: ["name"], maxBodyBytes });
    const filler = "x".repeat(limit - '{"value":""}'.length);
    expect((await duck.set("name", filler)).status).toBe(200);
    expect(await duck.set("name", `${filler}x`)).toMatchObject({
      status: 413,
      message: `The request body is larger than ${limit} bytes`,
    });
  });

  it("stops reading a stream at the limit", async () => {
    let chunks = 0;
    const status = await serve({ expose: ["name"], maxBodyBytes: 4096 }).inside(async (duck) => {
      const body = new ReadableStream({
        pull: (stream) => (++chunks > 1000 ? stream.close() : stream.enqueue(new Uint8Array(1024))),
      });
      const request = new Request("http://object/set/name", { method: "POST", body });
      return (await duck.fetch(request)).status;
    });
    expect(status).toBe(413);
    expect(chunks).toBeLessThan(10);
  });
});

it("refuses a whole number that JSON.parse would round", async () => {
  const duck = serve();
  const set = (json) => duck.send("POST", "/set/name", `{"value":${json}}`);
  for (const json of ["1234567890123456789", '["\\\\",-9007199254740993]', "9007199254740993.0"]) {
    expect(await set(json)).toMatchObject({
      status: 400,
      details: expect.stringMatching(/would be rounded to .* Send it as a string/),
    });
  }
  expect(await duck.stub.name).toBe("New Duck");
  const exact = ['"\\" 1234567890123456789"', "9007199254740992", "1234567890123456800", "1e21"];
  for (const json of [...exact, "0.1234567890123456789"]) {
    expect((await set(json)).value).toBe(JSON.parse(json));
  }
});

describe("readOnly", () => {
  it.each([[undefined], [["name"]], [["*"]]])(
    "allows only a read, with expose %j",
    async (expose) => {
      const duck = serve({ readOnly: ["name", "addFood"], expose });
      for (const key of ["name", "n%61me"]) {
        expect(await duck.set(key, "free")).toMatchObject({ status: 403, code: "FORBIDDEN" });
      }
      expect((await duck.call("setName", "free")).status).toBe(404);
      expect((await duck.call("addFood", "kelp")).status).toBe(403);
      await duck.evict();
      expect([(await duck.get("name")).value, await duck.stub.foods]).toEqual(["New Duck", []]);
    },
  );

  it("exposes nothing else, and comes after authorize", async () => {
    const duck = serve({ readOnly: ["name"], authorize: (_, { op }) => op === "get" });
    expect((await duck.get("pin")).status).toBe(404);
    expect((await duck.set("name", "x")).message).toBe("Not allowed to set name");
  });

  it.each([["name"], [["*"]], [["env"]], [[1]]])("refuses %j", async (readOnly) => {
    expect(await failure(serve({ readOnly }).stub.name)).toMatchObject({
      code: "BAD_CONFIG",
      message: expect.stringContaining("readOnly"),
    });
  });
});
