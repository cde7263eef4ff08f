import { RpcTarget } from "cloudflare:workers";
import { HyperMap } from "hyper-durable";
import { describe, expect, it, vi } from "vitest";
import { BACKENDS, io } from "../../support/objects.js";
import { Open, settled, spawnOpen } from "../../support/open.js";

const bytes = (text) => new TextEncoder().encode(text);
const textOf = (stream) => new Response(stream).text();

/** Ways to stream "abc", each calling `note` after I/O and after it has passed a letter on. */
const SOURCES: [string, (note: (letter: string) => void) => ReadableStream][] = [
  ...[undefined, "bytes"].map((type): any => [
    `a ReadableStream of type ${type}`,
    (note) => {
      const letters = [..."abc"];
      async function pull(controller) {
        await io();
        const letter = letters.shift();
        controller.enqueue(bytes(letter));
        note(letter);
        if (letters.length === 0) controller.close();
      }
      return new ReadableStream({ type, pull } as any);
    },
  ]),
  ...Object.entries({
    TransformStream: () => new TransformStream(),
    IdentityTransformStream: () => new IdentityTransformStream(),
    FixedLengthStream: () => new FixedLengthStream(3),
  }).map(([name, make]): any => [
    name,
    (note) => {
      const { readable, writable } = make();
      const writer = writable.getWriter();
      (async () => {
        for (const letter of "abc") {
          await io();
          await writer.write(bytes(letter));
          note(letter);
        }
        await writer.close();
      })().catch(() => {});
      return readable;
    },
  ]),
];

class Chat extends Open {
  replies: { text: string }[] = [];
  start() {
    const reply = { text: "" };
    this.replies.push(reply);
    return (text) => void (reply.text += text);
  }
  talk(source) {
    return SOURCES[source][1](this.start());
  }
  fetch(request) {
    return new Response(this.talk(new URL(request.url).pathname.slice(1)), { status: 201 });
  }
}

const stored = async ({ rows }) => (await rows()).get("replies").map(({ text }) => text);
/** What storage has at this moment, with no call that could commit. */
const onDiskNow = ({ inside }) =>
  inside(async (_, { storage }) => {
    const replies = await Object.getPrototypeOf(storage).get.call(storage, "replies");
    return replies.map(({ text }) => text);
  });

describe.each(BACKENDS)("a returned stream on %s", (backend) => {
  it.each(SOURCES.map(([name], at) => [name, at]))("stores the changes of %s", async (_, at) => {
    const object = spawnOpen(Chat, backend);
    const ways = [
      async () => (await object.stub.fetch(`https://object/${at}`)).text(),
      async () => textOf(await object.stub.talk(at)),
      async () => textOf(await object.raw().talk(at)),
      async () => textOf((await object.call((self) => ({ all: [self.talk(at)] }))).all[0]),
      async () => (await object.callRaw((self) => new Response(self.talk(at)))).text(),
    ];
    for (const way of ways) {
      expect(await way()).toBe("abc");
      expect((await onDiskNow(object)).at(-1)).toBe("abc");
    }
  });

  it("stores them when it is cancelled, and when it fails", async () => {
    const object = spawnOpen(Chat, backend);
    await object.call(async (self) => {
      const note = self.start();
      const reader = (
        await self.__hyper("call", "run", [object.numbered(() => endless(note))])
      ).getReader();
      await reader.read();
      await reader.cancel();
    });
    const failing = await object.call((self) => {
      const note = self.start();
      const pull = async (controller) =>
        controller.error(new Error(`${note((await io()) ?? "failed")}`));
      return new ReadableStream({ pull });
    });
    await expect(textOf(failing)).rejects.toThrow();
    expect(await stored(object)).toEqual(["cancelled", "failed"]);
  });
});

function endless(note) {
  return new ReadableStream({
    pull: (controller) => controller.enqueue(bytes("x")),
    cancel: () => io().then(() => note("cancelled")),
  });
}

describe("a returned stream", () => {
  it("keeps its response's status and length, and its back pressure", async () => {
    const { inside } = spawnOpen(Chat);
    await inside(async (chat) => {
      const response = await chat.fetch(new Request("https://object/4"));
      const length = Object.getOwnPropertySymbols(ReadableStream.prototype).find(
        ({ description }) => description === "length",
      );
      expect([response.status, response.body[length]]).toEqual([201, 3n]);
      await io(30);
      expect(chat.replies).toEqual([{ text: "" }]);
      expect(await response.text()).toBe("abc");
    });
  });

  it("is left as it is if it runs no code", async () => {
    const { inside, numbered } = spawnOpen(Chat);
    await inside(async (chat) => {
      const response = new Response("text");
      expect(await chat.__hyper("call", "run", [numbered(() => response)])).toBe(response);
    });
  });

  it("is a FixedLengthStream's own readable side, though the library marks it", async () => {
    await spawnOpen(Chat).stub.replies;
    const stream = new FixedLengthStream(1);
    const inherited = Object.getPrototypeOf(FixedLengthStream.prototype);
    expect(stream.readable).toBe(Reflect.get(inherited, "readable", stream));
  });

  it("fails in place of ending if its changes cannot be stored", async () => {
    const object = spawnOpen(Chat);
    const stream = await object.call(({ replies }) =>
      SOURCES[0][1](() => replies.push(new URL("https://example.com"))),
    );
    await expect(textOf(stream)).rejects.toThrow();
    expect(await object.stub.replies).toEqual([]);
  });

  it("stores what a WritableStream was given, by its close", async () => {
    const object = spawnOpen(Chat);
    const sink = await object.call((self) => {
      const note = self.start();
      return new WritableStream({ write: (chunk) => note(new TextDecoder().decode(chunk)) });
    });
    await new Response("abc").body.pipeTo(sink);
    await vi.waitFor(async () => expect(await onDiskNow(object)).toEqual(["abc"]));
  });
});

class Session extends RpcTarget {
  #owner;
  constructor(owner) {
    super();
    this.#owner = owner;
  }
  async visit() {
    const user = this.#owner.users.get("a");
    await io();
    return ++user.n;
  }
  spoil() {
    this.#owner.users.get("a").n = new URL("https://example.com");
  }
  another() {
    return new (class extends Session {})(this.#owner);
  }
}

class Site extends Open {
  users = new HyperMap<string, any>([["a", { n: 0 }]]);
  record = { n: 0 };
  open() {
    return new Session(this);
  }
  later = async (done) => {
    const { record } = this;
    await io();
    record.n++;
    done();
  };
  async first(entry, done) {
    await this.#pause();
    entry.n++;
    void this.second({ entry }, done);
  }
  async second({ entry }, done) {
    await this.#pause();
    entry.n++;
    void this.third(entry, done);
  }
  async third(entry, done) {
    await this.#pause();
    entry.n++;
    void this.fourth(entry, done);
  }
  async fourth(entry, done) {
    await this.#pause();
    entry.n++;
    done.over = true;
  }
  async #pause() {
    await io(15);
  }
  cancellable() {
    return Object.assign(io(), { cancel: () => "cancelled" });
  }
}

const visits = (self) => self.users.get("a").n;

describe("what a call hands out", () => {
  it.each(["stub", "raw"])("makes a call of each method of an RpcTarget (%s)", async (way) => {
    const object = spawnOpen(Site);
    {
      using session = await (way === "raw" ? object.raw() : object.stub).open();
      using other = await session.another();
      expect([await session.visit(), await session.visit(), await other.visit()]).toEqual([
        1, 2, 3,
      ]);
      await expect(settled(session.spoil())).rejects.toThrow(/Cannot store/);
    }
    expect(await object.inside((self) => visits(self))).toBe(3);
  });

  it("makes a call of a function", async () => {
    const object = spawnOpen(Site);
    const { visit } = await object.call((self) => ({
      visit: () => Session.prototype.visit.call(new Session(self)),
    }));
    expect([await visit(), await visit()]).toEqual([1, 2]);
  });

  it("leaves the object's own containers and their functions as they are", async () => {
    const listener = () => {};
    const listeners = new Set([listener]);
    const { call, numbered } = spawnOpen(Site);
    await call(() => listeners.size);
    const inner = numbered(() => listeners);
    const same = async (self) => {
      await io();
      return self.run(inner) === listeners && listeners.has(listener);
    };
    expect(await call(same)).toBe(true);
  });
});

describe("work that nobody awaits", () => {
  it("is stored from an arrow-function field", async () => {
    const { call, rows } = spawnOpen(Site);
    const done = vi.fn();
    await call((self) => void self.later(done));
    await vi.waitFor(() => expect(done).toHaveBeenCalled());
    expect((await rows()).get("record")).toEqual({ n: 1 });
  });

  it("keeps a HyperMap entry that is handed along, while the object is busy", async () => {
    const { call, woken } = spawnOpen(Site);
    await call(
      ({ users }) =>
        void users.set("large", ["x".repeat(900_000)]).set("more", ["y".repeat(900_000)]),
    );
    const done = { over: false };
    await call((self) => void self.first(self.users.get("a"), done));
    for (let left = 2000; left > 0 && !done.over; left--) {
      await call(({ users }) => users.get("large").length + users.get("more").length);
    }
    // The last change has no caller, so only a later call's return vouches that it is durable.
    await call(() => null);
    expect(await woken(visits)).toBe(4);
  });

  it("keeps the properties of a promise", async () => {
    const { call } = spawnOpen(Site);
    expect(await call((self) => self.cancellable().cancel())).toBe("cancelled");
    expect(await call((self) => io().then(() => self.cancellable().cancel()))).toBe("cancelled");
  });
});

describe("a method that a call reaches straight after I/O", () => {
  const helper = (object, body) => {
    const numbered = object.numbered(body);
    return (self) => io().then(() => self.run(numbered));
  };

  it("can give a stream to read inside a transaction", async () => {
    const object = spawnOpen(Chat);
    const talk = helper(object, (self) => self.talk(0));
    expect(await object.call((self) => self.transaction(() => talk(self).then(textOf)))).toBe(
      "abc",
    );
  });

  it("can give an object with a getter, and one sink again and again", async () => {
    const object = spawnOpen(Chat);
    const written = [];
    let sink;
    const open = helper(object, () => ({
      get count() {
        return written.length;
      },
      sink: (sink ??= new WritableStream({ write: (chunk) => void written.push(chunk) })),
    }));
    const writeTwice = async (self) => {
      for (const chunk of "ab") {
        const writer = (await open(self)).sink.getWriter();
        await writer.write(chunk);
        writer.releaseLock();
      }
      return (await open(self)).count;
    };
    expect(await object.call(writeTwice)).toBe(2);
  });
});

it.each<[string, (self, pause: () => Promise<void>, end: (user) => void) => unknown]>([
  [
    "a stream that got it from a method",
    (self, pause, end) =>
      new ReadableStream({
        async start(controller) {
          await io();
          const user = self.user("a");
          await pause();
          controller.close(end(user));
        },
      }),
  ],
  [
    "one waitUntil that hands it to another",
    (self, pause, end) => {
      const user = self.user("a");
      self.ctx.waitUntil(io().then(() => self.ctx.waitUntil(pause().then(() => end(user)))));
    },
  ],
])("keeps a HyperMap entry for %s, while the object is busy", async (_, start) => {
  const { call, woken } = spawnOpen(
    class extends Site {
      user(name) {
        return this.users.get(name);
      }
    },
  );
  const large = ["x".repeat(900_000)];
  await call(({ users }) => void users.set("large", large).set("more", large));
  let stage = "sent";
  const pause = async () => {
    for (stage = "paused"; stage === "paused"; ) await io();
  };
  const end = (user) => void (stage = `${++user.n}`);
  const text = textOf(await call((self) => start(self, pause, end)));
  await vi.waitFor(() => expect(stage).toBe("paused"));
  await call(({ users }) => users.get("large").length + users.get("more").length);
  stage = "resumed";
  await vi.waitFor(() => expect(stage).toBe("1"));
  await text;
  expect(await woken(visits)).toBe(1);
});
