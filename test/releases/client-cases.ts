import { expect, vi } from "vitest";
import { literal } from "./literal.js";
import { Price, priced, registerPrice } from "./price.js";
import { sendable } from "./values.js";

/** Runs in Node. `join` gives a client of this case's own room, and `library` is the client's. */
type Cases = Record<
  string,
  (context: {
    join: (options?: object, query?: string, party?: string) => any;
    library: any;
  }) => Promise<void>
>;

const until = (check) => vi.waitFor(check, { timeout: 20_000, interval: 5 });

async function ready(room) {
  await room.ready;
  return room;
}

/** For the release's client with today's room only. */
export const RELEASED_CLIENT: Cases = {
  async "gets its views, and long text that changes"({ join }) {
    const [ann, bob] = [
      await ready(join({ id: "ann" }, "", "table")),
      await ready(join({ id: "bob" }, "", "table")),
    ];
    const text = "long ".repeat(200);
    await ann.call.put(text);
    await ann.call.put(`A ${text}`);
    await until(() =>
      expect(bob.state).toMatchObject({ value: `A ${text}`, mine: `bob A ${text}` }),
    );
  },

  async "gets TOO_LARGE for one call alone"({ join }) {
    const room = await ready(join());
    const calls = [room.call.add("x".repeat(1.1e6)).catch(({ code }) => code), room.call.add("a")];
    expect(await Promise.all(calls)).toEqual(["TOO_LARGE", 1]);
  },
};

/** For the first release's client with today's room only. */
export const FIRST_CLIENT: Cases = {
  async "is refused a generator, which it cannot follow"({ join }) {
    const room = await ready(join({}, "", "table"));
    await expect(room.call.count()).rejects.toMatchObject({ code: "UNSENDABLE" });
  },
};

/** For today's client with the first release's room only. */
export const FIRST_ROOM: Cases = {
  async "sends nothing that the room does not know"({ join }) {
    const room = await ready(join({ resend: true, heartbeatMs: 10 }));
    const lengths = new Set();
    room.subscribe(({ cards }) => lengths.add(`${room.status} ${cards.length}`));
    await room.optimistic((state) => ({ ...state, cards: [...state.cards, "a"] })).add("a");
    await new Promise((resolve) => setTimeout(resolve, 100));
    expect([...lengths]).toEqual(["open 1"]);
    await expect(room.call.crash()).rejects.toThrow();
    expect(await room.call.add("b")).toBe(2);
  },
};

/** For today's client with the release's room only. */
export const RELEASED_ROOM: Cases = {
  async "tells the time, even if that room gives none"({ join }) {
    const room = await ready(join());
    expect(Math.abs(room.now() - Date.now())).toBeLessThan(60_000);
  },

  async "stays open as it beats, and keeps a patched Map from changing"({ join }) {
    const room = await ready(join({ heartbeatMs: 250 }));
    const statuses = new Set();
    room.subscribe(() => statuses.add(room.status));
    await room.call.visit("bob");
    await new Promise((resolve) => setTimeout(resolve, 600));
    await room.call.visit("ann");
    expect([[...room.state.users.keys()], [...statuses]]).toEqual([["ann", "bob"], ["open"]]);
    expect(() => room.state.users.clear()).toThrow(TypeError);
  },

  async "follows long text, which that room cuts into pieces"({ join }) {
    const room = await ready(join());
    for (const text of ["long ".repeat(500), `${"long ".repeat(500)}er`]) {
      await room.call.put(text);
      expect(room.state.value).toBe(text);
    }
  },
};

/** Both ways, with each release but the first. */
export const LATER: Cases = {
  ...RELEASED_CLIENT,

  async "sends instances, and follows their changes"({ join, library }) {
    registerPrice(library);
    const room = await ready(join());
    expect(await room.call.echo(priced())).toStrictEqual(priced());
    await room.call.put(priced());
    await room.call.edit(["price"], "set", "cents", 6);
    expect(literal(room.state.value)).toBe(literal({ ...priced(), price: new Price(6) }));
  },

  async "follows a generator"({ join }) {
    const room = await ready(join({}, "", "table"));
    expect(await Array.fromAsync(await room.call.count())).toEqual([1]);
  },

  async "sends a call again whose reply was lost, and it takes effect once"({ join }) {
    const sockets: WebSocket[] = [];
    let isDeaf = false;
    class Lossy extends WebSocket {
      constructor(url) {
        super(url);
        sockets.push(this);
        this.addEventListener("message", (event) => isDeaf && event.stopImmediatePropagation());
      }
    }
    const [ann, bob] = [await ready(join({ resend: true, WebSocket: Lossy })), await ready(join())];
    isDeaf = true;
    const call = ann.call.add("a");
    await until(() => expect(bob.state.cards).toEqual(["a"]));
    expect(ann.state.cards).toEqual([]);
    ann.reconnect();
    isDeaf = false;
    expect([await call, ann.state.cards, sockets.length]).toEqual([1, ["a"], 2]);
  },
};

export const BOTH_WAYS: Cases = {
  async "gets the state, with every kind of value"({ join }) {
    const room = await ready(join());
    expect(room.status).toBe("open");
    expect(literal(room.state)).toBe(literal({ cards: [], value: sendable(), users: new Map() }));
  },

  async "follows another client's changes, and keeps the parts that did not change"({ join }) {
    const [ann, bob] = await Promise.all([ready(join()), ready(join())]);
    await ann.call.add(...Array.from({ length: 200 }, (_, id) => ({ id })));
    await until(() => expect(bob.state.cards).toHaveLength(200));
    const before = bob.state;
    await ann.call.add({ id: "last" });
    await ann.call.visit("ann");
    await until(() => expect(bob.state.users).toEqual(new Map([["ann", { at: new Date(5) }]])));
    expect(bob.state.cards).toEqual([...before.cards, { id: "last" }]);
    expect(bob.state.cards[0]).toBe(before.cards[0]);
    expect(bob.state.value).toBe(before.value);
  },

  async "applies a patch for each kind of change"({ join }) {
    const room = await ready(join());
    const value = { list: [1, 2, 3, 4, 5].map((id) => ({ id })), ...sendable() };
    await room.call.put(value);
    const edits: [unknown[], string, ...unknown[]][] = [
      [["list"], "push", { id: 6 }],
      [["list"], "shift"],
      [["list"], "splice", 1, 2, "between"],
      [["list", 0], "set", "done", true],
      [["list"], "reverse"],
      [["ordered"], "deleteProperty", "z"],
      [["ordered"], "set", "z", undefined],
      [["map"], "set", "new", -0],
      [["map"], "delete", "z"],
      [["set"], "add", 2n],
      [["set"], "delete", 1],
      [["dates", 0], "setTime", 7],
      [["aUint16Array"], "fill", 9, 2, 4],
      [[], "set", "big", "another kind"],
    ];
    for (const [path, method, ...args] of edits) {
      await room.call.edit(path, method, ...args);
      const target: any = path.reduce((part: any, key: any) => part[key], value);
      if (typeof target[method] === "function") target[method](...args);
      else Reflect[method](target, ...args);
      expect(literal(room.state.value), `${path} ${method}`).toBe(literal(value));
    }
  },

  async "gets the values that only a room can send"({ join }) {
    const room = await ready(join());
    await room.call.rare();
    const [sparse, pattern, error] = room.state.value;
    expect(literal([sparse, pattern])).toBe(literal([[1, , 3], /d(u+)ck/gi]));
    expect(error).toBeInstanceOf(RangeError);
    expect([error.message, error.cause]).toEqual(["Too far", 1]);
  },

  async "calls methods"({ join }) {
    const room = await ready(join({ id: "ann" }));
    expect([await room.call.add("a"), room.state.cards]).toEqual([1, ["a"]]);
    expect(literal(await room.call.echo(sendable()))).toBe(literal(sendable()));
    expect([await room.call.echo(), await room.call.who()]).toEqual([null, "ann"]);
  },

  async "gets a call's errors whole"({ join, library }) {
    const room = await ready(join());
    const refusal = await room.call.refuse().catch((error) => error);
    expect(refusal).toBeInstanceOf(library.HyperError);
    expect(refusal).toMatchObject({
      message: "Full",
      status: 409,
      code: "FULL",
      details: "Ask tomorrow",
    });
    await expect(room.call.fail()).rejects.toMatchObject({ message: "Too far", code: "THROWN" });
    await expect(room.call.hidden()).rejects.toMatchObject({ status: 403 });
    expect(await room.call.add("a")).toBe(1);
  },

  async "sends and gets text, bytes and a topic's messages"({ join }) {
    const room = await ready(join({ id: "ann" }));
    const messages: unknown[] = [];
    room.onMessage((message) => messages.push(message));
    const sent = ["héllo", "", '["looks", "like a frame"]', Uint8Array.of(0, 1, 255).buffer];
    for (const message of [...sent, "publish"]) room.send(message);
    await until(() => expect(messages).toHaveLength(sent.length + 1));
    expect(JSON.parse(messages.pop() as string)).toEqual({
      topic: "news",
      id: "mine",
      payload: { to: "ann" },
    });
    expect(literal(messages)).toBe(literal(sent));
  },

  async "reconnects after the room is reset"({ join }) {
    const room = await ready(join());
    await room.call.add("before");
    await expect(room.call.crash()).rejects.toThrow();
    await until(() => expect(room.status).toBe("open"));
    await room.call.add("after");
    expect(room.state.cards).toEqual(["before", "after"]);
  },

  async "stops when it is refused"({ join }) {
    const room = join({}, "?banned");
    await expect(room.ready).rejects.toMatchObject({ message: "Banned", status: 403 });
    expect(room.status).toBe("closed");
  },
};
