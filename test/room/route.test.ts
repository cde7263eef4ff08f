import { HyperError, hyper } from "hyper-durable";
import { connect } from "hyper-durable/client";
import { addHttpRoutes } from "hyper-durable/http";
import { HyperRoom, routeRooms } from "hyper-durable/room";
import { describe, expect, it, vi } from "vitest";
import { failure, namespaceOf } from "../support/objects.js";
import { spawnRoom } from "./support.js";

class Echo extends HyperRoom {
  onRequest(request) {
    return new Response(`${this.name} ${request.headers.get("X-User")}`);
  }
}

const rooms = { echo: namespaceOf(Echo) };
const route = (path, options?, init?) =>
  routeRooms(new Request(`https://app.test${path}`, init), rooms, options);

it.each([
  "/",
  "/parties/echo",
  "/parties/echo/",
  "/parties/other/a",
  "/parties/constructor/a",
  "/partiesx/echo/a",
])("gives null for %s", async (path) => expect(await route(path)).toBeNull());

it.each(["api/rooms", "/api/rooms/"])("serves the prefix %s and no other", async (prefix) => {
  expect(await (await route("/api/rooms/echo/a%20b", { prefix }))!.text()).toBe("a%20b null");
  expect(await route("/parties/echo/a", { prefix })).toBeNull();
});

it("takes a typed namespace, and passes locationHint on", async () => {
  const namespace = namespaceOf(Echo);
  const get = vi.spyOn(namespace, "get");
  const request = new Request("https://app.test/parties/echo/b");
  const response = await routeRooms(request, { echo: hyper(namespace) }, { locationHint: "weur" });
  expect(await response!.text()).toBe("b null");
  expect(get.mock.calls[0][1]).toEqual({ locationHint: "weur" });
});

it("names a missing namespace, and refuses too long a name", async () => {
  const request = new Request("https://app.test/parties/echo/a");
  expect((await failure(routeRooms(request, { echo: undefined! }))).message).toMatch(/party echo/);
  expect((await route(`/parties/echo/${"x".repeat(257)}`))!.status).toBe(413);
});

describe("the hooks", () => {
  it("refuse before any object wakes", async () => {
    const get = vi.fn();
    const closed = { echo: { idFromName: get, get } };
    const options = {
      onBeforeConnect: (_, { party, name }) => new Response(`${party} ${name}`, { status: 401 }),
      onBeforeRequest() {
        throw new HyperError("Members only", { status: 403 });
      },
    };
    const send = (headers) =>
      routeRooms(new Request("https://app.test/parties/echo/a", { headers }), closed, options);
    expect(await (await send({ Upgrade: "WebSocket" }))!.text()).toBe("echo a");
    expect((await send({}))!.status).toBe(403);
    expect(get).not.toHaveBeenCalled();
  });

  it("can replace the request", async () => {
    const onBeforeRequest = (request) => new Request(request, { headers: { "X-User": "Ann" } });
    expect(await (await route("/parties/echo/c", { onBeforeRequest }))!.text()).toBe("c Ann");
  });

  it("do not let a request through on false", async () => {
    const refused = route("/parties/echo/c", { onBeforeRequest: () => false });
    expect((await failure(refused)).code).toBe("BAD_CONFIG");
  });
});

describe("origins", () => {
  it.each([
    [undefined, [], 101],
    ["https://rooms.test", [], 101],
    ["http://rooms.test", [], 403],
    ["https://rooms.test:8443", [], 403],
    ["null", [], 403],
    ["https://app.test", ["https://App.test:443/"], 101],
    ["https://app.test.other.test", ["https://app.test"], 403],
    ["capacitor://localhost", ["capacitor://localhost"], 101],
    ["null", ["capacitor://localhost"], 403],
    ["https://any.test", ["*"], 101],
  ])("answers a socket from %s, given %j, with %i", async (Origin, origins, status) => {
    const { upgrade, url } = spawnRoom(Echo, { routing: { origins } });
    const response = await upgrade(url, Origin ? { Origin } : {});
    expect(response.status).toBe(status);
    if (status === 403) expect(await response.text()).toMatch(/origins/);
  });

  it.each(["app.test", "localhost:3000", "https://*.app.test"])(
    "refuses the entry %s",
    async (entry) => {
      const error = await failure(route("/parties/echo/a", { origins: [entry] }));
      expect(error.message).toContain(entry);
    },
  );
});

describe("decodeNames", () => {
  class Show extends HyperRoom {
    price = 0;
    onCreate(price) {
      this.price = price;
    }
    onStart() {
      addHttpRoutes(this as any, { readOnly: ["price"] });
    }
  }
  const show = namespaceOf(Show);
  const send = (path, options: any = { decodeNames: true }) =>
    routeRooms(new Request(`https://app.test/parties/show/${path}`), { show }, options) as any;
  const refusalAt = (name, options) => {
    const through = { fetch: (url, init) => routeRooms(new Request(url, init), { show }, options) };
    return failure(connect(`/parties/show/${name}`, { through } as any).ready);
  };

  it.each(["hamlet:2027", "a/b?c#d", "50% + 1", "%41", "Zoë 🎭", "é".repeat(256)])(
    "reaches the object of getByName, case %#",
    async (name) => {
      await (hyper(show).getByName(name) as any).$init(7).price;
      const onBeforeRequest = vi.fn();
      const options = { decodeNames: true, onBeforeRequest };
      const response = await send(`${encodeURIComponent(name)}/get/price`, options);
      expect(await response.json()).toEqual({ value: 7 });
      expect(onBeforeRequest.mock.calls[0][1].name).toBe(name);
    },
  );

  it.each(["50%", "%zz", "caf%E9", "%ED%A0%80", "%u00e9"])("refuses %s", async (name) => {
    const error = { code: "BAD_REQUEST", message: expect.stringContaining(name) };
    const response = await send(name);
    expect([response.status, await response.json()]).toMatchObject([400, { errors: [error] }]);
    expect(await refusalAt(name, { decodeNames: true })).toMatchObject(error);
  });

  it("is off by default, and NOT_CREATED then shows the client which room it reached", async () => {
    const message = expect.stringContaining('Show ("lear%3A1") has not been created');
    expect(await refusalAt("lear%3A1", {})).toMatchObject({ code: "NOT_CREATED", message });
    expect(await (await send("lear%3A1", {})).json()).toMatchObject({ errors: [{ message }] });
  });

  it("names the object to a stub, and not to a client for whom the Worker picked it", async () => {
    const stub: any = hyper(show).getByName("secret (1)");
    expect((await failure(stub.price)).message).toContain('Show ("secret (1)")');
    const { errors } = await (await stub.fetch("https://app.test/")).json();
    expect(errors[0].message).toMatch(/^This Show has not been created/);
  });
});
