import { HyperMap } from "hyper-durable";
import { enableMapSet, produce } from "immer";
import { describe, expect, it } from "vitest";
import { BACKENDS, failure } from "../support/objects.js";
import { Open, records, spawnOpen } from "../support/open.js";

const message = (id) => ({
  id,
  at: new Date(id),
  seen: new Set<string>(),
  parts: [{ text: "hi" }],
});
const messages = (count) => Array.from({ length: count }, (_, id) => message(id));

class Plain extends Open {
  messages: any[] = [message(0)];
  byId = new Map<number, any>();
  other = { n: 0 };
}
class Chat extends Plain {
  static options = { frozen: ["messages", "byId"] };
}

/** Counts how often the library looks inside an object. */
function watched(target, counter) {
  return new Proxy(target, {
    ownKeys(object) {
      counter.looks++;
      return Reflect.ownKeys(object);
    },
  });
}

describe.each(BACKENDS)("a frozen field on %s", (backend) => {
  it.each([3, 2000])(
    "changes freely, and refuses an edit of one of its %i records",
    async (count) => {
      const { call, stub, woken } = spawnOpen(Chat, backend);
      await stub.setMessages(messages(count));
      await call((self) => {
        const added = message(-1);
        self.messages.push(added);
        added.id = -2;
        self.messages[1] = { ...self.messages[1], id: "new" };
        self.byId.set(1, message(1));
      });
      const edits = [
        (self) => self.messages[0].id++,
        (self) => self.messages.at(-1).parts.push(1),
        (self) => delete self.messages[1].parts[0].text,
        (self) => self.byId.get(1).id++,
      ];
      for (const run of [call, woken]) {
        for (const edit of edits) expect((await failure(run(edit))).cause.name).toBe("TypeError");
      }
      expect(await woken((self) => [self.messages[1].id, self.messages.at(-1).id])).toEqual([
        "new",
        -2,
      ]);
    },
  );

  it.each([3, 2000])("saves what cannot be frozen in one of %i records", async (count) => {
    const { call, stub, woken } = spawnOpen(Chat, backend);
    await stub.setMessages(messages(count));
    await call((self) => void self.messages[1].at.setTime(77));
    await call((self) => void self.messages[2].seen.add("ann"));
    const stray = (self) => void Object.assign(self.messages[0].at, { zone: "UTC" });
    expect((await failure(call(stray))).message).toMatch(/messages\[0\]\.at.*zone/);
    expect(await woken((self) => [+self.messages[1].at, self.messages[2].seen])).toEqual([
      77,
      new Set(["ann"]),
    ]);
  });

  it("tells -0 from 0 among its records", async () => {
    const { call, stub, woken } = spawnOpen(Chat, backend);
    await stub.setMessages([0, ...messages(2000)]);
    await call((self) => void (self.messages[0] = -0));
    expect(await woken((self) => Object.is(self.messages[0], -0))).toBe(true);
  });

  it("goes back after a failed commit, and stays frozen", async () => {
    const { call, woken } = spawnOpen(Chat, backend);
    await call(() => {});
    const spoil = (self) => void self.messages.push(self.messages[0].at.setTime(9), () => {});
    await failure(call(spoil));
    for (const run of [call, woken]) {
      expect(await run((self) => [self.messages, Object.isFrozen(self.messages[0])])).toEqual([
        [message(0)],
        true,
      ]);
    }
  });

  it("can be added and removed at a deploy, and migrations get it unfrozen", async () => {
    const { stub, call, deploy, rows } = spawnOpen(Plain, backend);
    await stub.setMessages(messages(2000));
    const before = await rows();
    await deploy(Chat);
    await call((self) => self.messages.length);
    expect(await rows()).toEqual(before);
    const migrations = [{ id: 1, description: "Edit", fields: (old) => void old.messages[0].id++ }];
    await deploy(Object.assign(class extends Chat {}, { migrations }));
    expect(await call((self) => Object.isFrozen(self.messages[0]))).toBe(true);
    await deploy(Object.assign(class extends Plain {}, { migrations }));
    expect(await call((self) => ++self.messages[0].id)).toBe(2);
  });
});

it.each([
  ["in a frozen field", Chat, (record) => record],
  ["that its user froze", Plain, Object.freeze],
])("does not look inside a record %s", async (_, Class, prepare) => {
  for (const count of [2, 2000]) {
    const { call } = spawnOpen(Class);
    const counter = { looks: 0 };
    const record = prepare(watched({ id: 1 }, counter));
    await call((self) => void (self.messages = [...records(count), record]));
    counter.looks = 0;
    await call((self) => self.other.n++);
    expect(counter.looks).toBe(0);
  }
});

it("does not take a shallowly frozen object for a deeply frozen one", async () => {
  const { call, woken } = spawnOpen(Plain);
  for (const count of [2, 2000]) {
    await call((self) => void (self.messages = Object.freeze(messages(count).map(Object.freeze))));
    await call((self) => void (self.messages[1].parts[0].text = "changed"));
    expect(await woken((self) => self.messages[1].parts)).toEqual([{ text: "changed" }]);
  }
});

it("keeps Immer's state, and notices that it froze what was loaded", async () => {
  enableMapSet();
  const { call, woken } = spawnOpen(Plain);
  const counter = { looks: 0 };
  await call(
    (self) =>
      void (self.other = {
        list: [watched({ id: 0 }, counter), ...records(2000)],
        tags: new Map(),
      }),
  );
  const edit = (self) => {
    self.other = produce(self.other, (draft: any) => {
      draft.list[2000].qty++;
      draft.tags.set("a", { n: 1 });
    });
  };
  await call(edit);
  counter.looks = 0;
  await call((self) => self.other.list.length);
  expect(counter.looks).toBe(0);
  await woken(edit);
  expect(await woken(({ other }) => [other.list[2000].qty, other.tags])).toEqual([
    3,
    new Map([["a", { n: 1 }]]),
  ]);
});

it("freezes the entries of a HyperMap", async () => {
  const { call, woken } = spawnOpen(
    class extends Open {
      static options = { frozen: ["users"] };
      users = new HyperMap();
    },
  );
  const user = { n: 0, at: new Date(0) };
  await call(({ users }) => void users.set("a", user));
  expect(Object.isFrozen(user)).toBe(true);
  await woken(({ users }) => users.get("a").at.setTime(5));
  expect((await failure(woken(({ users }) => users.get("a").n++))).cause.name).toBe("TypeError");
  expect(await woken(({ users }) => +users.get("a").at)).toBe(5);
});

it("refuses a wrong name, and leaves alone a key that is the class's own", async () => {
  const withOptions = (options) =>
    spawnOpen(Object.assign(class extends Plain {}, { options })).stub;
  for (const options of [
    { frozen: ["mesages"] },
    { frozen: ["run"] },
    { frozen: ["other"], transient: ["other"] },
  ]) {
    expect(await failure(withOptions(options).byId)).toMatchObject({
      code: "BAD_CONFIG",
      message: expect.stringContaining(`frozen lists "${options.frozen}"`),
    });
  }
  expect(await withOptions({ frozen: true, frozenAt: 1 }).other).toEqual({ n: 0 });
});
