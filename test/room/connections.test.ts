import { hyper } from "hyper-durable";
import { HyperRoom } from "hyper-durable/room";
import { describe, expect, it, vi } from "vitest";
import { BACKENDS, failure, io } from "../support/objects.js";
import { loggedErrors, spawnRoom, until } from "./support.js";

class Chat extends HyperRoom {
  log: unknown[] = [];
  errors: string[] = [];
  getConnectionTags(_, { request }) {
    return new URL(request.url).searchParams.getAll("tag");
  }
  onConnect(connection, { request }) {
    connection.setState({ user: new URL(request.url).searchParams.get("user"), sent: 0 });
    this.log.push(`+${connection.id}`);
  }
  async onMessage(connection, message) {
    await io();
    if (message === "throw") throw new Error("Bad message");
    connection.setState((state) => ({ ...state, sent: state.sent + 1 }));
    this.log.push(message);
    this.broadcast(message, [connection.id]);
  }
  onClose(connection, code, reason) {
    this.log.push(`-${connection.id} ${connection.state?.user} ${code} ${reason}`);
  }
  onError(_, error) {
    this.errors.push(error.message);
  }
  who(tag?) {
    const all = this.getConnections(tag).map(({ id, tags, state }) => ({ id, tags, state }));
    return all.sort((a, b) => a.id.localeCompare(b.id));
  }
  tell(id, message) {
    this.getConnection(id)?.send(message);
  }
}

describe.each(BACKENDS)("connections on %s", (backend) => {
  it("keeps ids, tags, state and the hooks' changes across hibernation", async () => {
    const { socket, stub, evict } = spawnRoom(Chat, { backend });
    const ann = await socket("?_pk=a&user=Ann&tag=red&tag=tall");
    const bob = await socket("?_pk=b&user=Bob");
    await evict();
    ann.ws.send("hello");
    await until(() => expect(bob.messages).toEqual(["hello"]));
    await evict();
    const red = { id: "a", tags: ["red", "tall"], state: { user: "Ann", sent: 1 } };
    expect(await stub.who()).toEqual([red, { id: "b", tags: [], state: { user: "Bob", sent: 0 } }]);
    expect(await stub.who("red")).toEqual([red]);
    await evict();
    bob.ws.close(4001, "bye");
    expect(await bob.closed).toMatchObject({ code: 4001, wasClean: true });
    await until(async () => expect(await stub.log).toHaveLength(4));
    await evict();
    expect(await stub.log).toEqual(["+a", "+b", "hello", "-b Bob 4001 bye"]);
    expect(ann.messages).toEqual([]);
  });
});

it("passes binary both ways", async () => {
  const { socket } = spawnRoom(Chat);
  const [ann, bob] = [await socket(), await socket()];
  ann.ws.send(new Uint8Array([0, 30, 255]));
  await until(() => expect(bob.messages).toHaveLength(1));
  expect([...new Uint8Array(bob.messages[0])]).toEqual([0, 30, 255]);
});

it("hears a last message, and completes a close that has no code", async () => {
  const { socket, stub } = spawnRoom(Chat);
  const { ws, closed } = await socket("?_pk=a");
  ws.send("last");
  ws.close();
  expect((await closed).wasClean).toBe(true);
  await until(async () => expect(await stub.log).toContain("last"));
});

it("keeps two connections with one id apart, and never takes an id for a tag", async () => {
  const { socket, stub } = spawnRoom(Chat);
  const first = await socket("?_pk=admin&user=Ann");
  await io(5);
  const second = await socket("?_pk=admin&user=Eve");
  expect(await stub.who("admin")).toEqual([]);
  await stub.tell("admin", "secret");
  second.ws.close(1000);
  await second.closed;
  await stub.broadcast("still here");
  await until(() => expect(first.messages).toEqual(["secret", "still here"]));
  expect(second.messages).toEqual([]);
  expect(await stub.who()).toMatchObject([{ state: { user: "Ann" } }]);
});

it("broadcasts past a closed connection, and reads no attachment to do it", async () => {
  const { socket, inside, evict } = spawnRoom(Chat);
  const all = [await socket(), await socket("?tag=dead"), await socket()];
  await evict();
  const reads = await inside((room, state) => {
    const spy = vi.spyOn(WebSocket.prototype, "deserializeAttachment");
    state.getWebSockets("dead")[0].close(1000);
    room.broadcast("news");
    const duringBroadcast = spy.mock.calls.length;
    room.who();
    room.who();
    const afterwards = spy.mock.calls.length;
    spy.mockRestore();
    return [duringBroadcast, afterwards];
  });
  expect(reads).toEqual([0, 3]);
  await until(() => expect(all.map((one) => one.messages)).toEqual([["news"], [], ["news"]]));
});

it("refuses a message that is neither text nor bytes", async () => {
  const { stub } = spawnRoom(Chat);
  expect((await failure(stub.broadcast({ text: "hi" }))).message).toMatch(/JSON.stringify/);
});

it("hands a hook's throw to onError and keeps the connection", async () => {
  const { socket, stub } = spawnRoom(Chat);
  const { ws } = await socket("?_pk=a");
  ws.send("throw");
  ws.send("next");
  await until(async () => expect(await stub.log).toEqual(["+a", "next"]));
  await until(async () => expect(await stub.errors).toEqual(["Bad message"]));
});

it("runs onError and then onClose when a socket fails", async () => {
  const { socket, stub, inside, evict } = spawnRoom(Chat);
  await socket("?_pk=a&user=Ann");
  await inside((room, state) => room.webSocketError(state.getWebSockets()[0], new Error("Lost")));
  await evict();
  expect(await stub.errors).toEqual(["Lost"]);
  expect(await stub.log).toContain("-a Ann 1006 ");
});

it("refuses connection state that would be lost, and keeps the old", async () => {
  const { socket, inside, evict, stub } = spawnRoom(Chat);
  await socket("?user=Ann");
  await inside((room) => {
    const [connection] = room.getConnections();
    expect(() => connection.setState({ url: new URL("https://a.test") })).toThrow(
      /state\.url.*URL/,
    );
    expect(() => connection.setState("x".repeat(20_000))).toThrow(/16384 bytes/);
    expect(() => connection.state.sent++).toThrow(TypeError);
  });
  await evict();
  expect(await stub.who()).toMatchObject([{ state: { user: "Ann", sent: 0 } }]);
});

it("refuses too many tags and too long an id", async () => {
  const { upgrade, url } = spawnRoom(Chat);
  const tags = (count) =>
    `${url}?_live=1&${Array.from({ length: count }, (_, n) => `tag=${n}`).join("&")}`;
  expect((await upgrade(tags(9))).status).toBe(101);
  expect(await (await upgrade(tags(10).replace("_live=1", ""))).text()).toMatch(/up to 9 strings/);
  expect((await upgrade(`${url}?_pk=${"x".repeat(257)}`)).status).toBe(413);
});

it("lets the room choose the subprotocol", async () => {
  class Picky extends Chat {
    getProtocol(offered) {
      return offered.find((protocol) => protocol === "graphql-transport-ws");
    }
  }
  const chosen = async (Class, offer) => {
    const { response } = await spawnRoom(Class).socket("", { "Sec-WebSocket-Protocol": offer });
    return response.headers.get("Sec-WebSocket-Protocol");
  };
  expect(await chosen(Picky, "graphql-ws, graphql-transport-ws")).toBe("graphql-transport-ws");
  expect(await chosen(Picky, "graphql-ws")).toBeNull();
  expect(await chosen(Chat, "one,two")).toBe("one");
});

it("answers requests with the router, or with onRequest", async () => {
  const plain = spawnRoom(Chat);
  expect((await plain.request(plain.url)).status).toBe(404);
  const { request, url, name, evict } = spawnRoom(
    class extends Chat {
      hits = 0;
      onRequest() {
        return new Response(`${this.name} ${++this.hits}`);
      }
    },
  );
  await (await request(url)).text();
  await evict();
  expect(await (await request(`${url}/more`)).text()).toBe(`${name} 2`);
});

it("knows its name in onStart, and on an id that carries none", async () => {
  const names: string[] = [];
  const { socket, namespace, id, name, evict } = spawnRoom(
    class extends Chat {
      onStart() {
        names.push(this.name);
      }
    },
  );
  const { ws, closed } = await socket();
  ws.close(1000);
  await closed;
  await evict();
  const rooms = hyper<any>(namespace);
  expect(await rooms.getByString(id.toString()).name).toBe(name);
  expect(new Set(names)).toEqual(new Set([name]));
  const unique = namespace.newUniqueId();
  expect(await rooms.get(unique).name).toBe(unique.toString());
});

it("keeps its hooks out of a stub's reach", async () => {
  const { stub, raw } = spawnRoom(Chat);
  for (const hook of ["onMessage", "onCall", "getConnections", "getConnectionTags"]) {
    expect((await failure(stub[hook]())).code).toBe("FORBIDDEN");
  }
  await expect(async () => await raw().onClose({}, 1000, "")).rejects.toThrow(/onClose/);
});

it("closes its sockets properly when it cannot start", async () => {
  loggedErrors();
  const { socket, deploy } = spawnRoom(Chat);
  const [talker, leaver] = [await socket(), await socket()];
  await deploy(
    class extends Chat {
      onStart() {
        throw new Error("No database");
      }
    },
  );
  leaver.ws.close(1000);
  expect((await leaver.closed).wasClean).toBe(true);
  talker.ws.send("hello");
  expect(await talker.closed).toMatchObject({ code: 1011, reason: "No database" });
});

it("with onCreate, takes connections only from creation until destroy", async () => {
  const { socket, upgrade, url, stub, client, rows } = spawnRoom(
    class extends Chat {
      onCreate() {}
    },
  );
  expect(await (await upgrade(url)).text()).toMatch(/has not been created/);
  expect((await failure(client().ready)).code).toBe("NOT_CREATED");
  await stub.$init();
  const { closed } = await socket();
  await stub.destroy();
  expect((await closed).code).toBe(4404);
  expect(await rows()).toEqual(new Map());
});
