import { HyperError, hyper } from "hyper-durable";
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
