import { connect } from "hyper-durable/client";
import { HyperRoom } from "hyper-durable/room";
import { expect, it, onTestFinished } from "vitest";
import { spawnRoom, until } from "../room/support.js";
import { failure } from "../support/objects.js";

class Echo extends HyperRoom {
  static options = { callable: ["who"] } as const;
  onConnect(connection, { request }) {
    connection.setState(request.headers.get("Sec-WebSocket-Protocol"));
  }
  onMessage(connection, message) {
    connection.send(message);
  }
  who() {
    return [this.caller?.id, this.caller?.state];
  }
}

function join(url, options) {
  const room = connect<typeof Echo>(url, { id: "ann", ...options });
  onTestFinished(room.close);
  return room;
}

it.each([
  ["a typed stub", (echo) => echo.stub],
  ["a raw stub", (echo) => echo.raw()],
  ["a Worker", (echo) => ({ fetch: echo.request })],
])("connects through %s, and again after a drop", async (_, throughOf) => {
  const echo = spawnRoom(Echo);
  const room = join(`/parties/room/${echo.name}`, {
    through: throughOf(echo),
    protocols: ["a", "b"],
  });
  const heard: unknown[] = [];
  room.onMessage((message) => heard.push(message));
  room.send(Uint8Array.of(1));
  expect(await room.call.who()).toEqual(["ann", "a, b"]);
  expect(heard).toEqual([expect.any(ArrayBuffer)]);
  await echo.inside((object) => object.getConnection("ann").close(1012));
  await until(() => expect(room.call.who()).resolves.toEqual(["ann", "a, b"]));
});

it("stops at a refusal of the Worker's own", async () => {
  const through = { fetch: async () => new Response("Sign in", { status: 401 }) };
  expect((await failure(join("/private", { through }).ready)).message).toMatch(
    /private answers 401/,
  );
  expect(() => join("/", { through: {} })).toThrow(/must have a fetch/);
});
