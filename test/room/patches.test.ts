import { HyperMap } from "hyper-durable";
import { HyperRoom } from "hyper-durable/room";
import { describe, expect, it } from "vitest";
import { failure } from "../support/objects.js";
import { exactly, records } from "../support/open.js";
import { spawnRoom } from "./support.js";

const bodies: ((self: any) => unknown)[] = [];

class Synced extends HyperRoom {
  static options: any = { sync: ["value"], callable: ["run"] };
  value: any = null;
  run(body) {
    bodies[body](this);
  }
}

class Viewed extends HyperRoom {
  static options = { views: ["shown"], callable: ["run"] };
  value: any = null;
  shown() {
    return this.value;
  }
  run(body) {
    bodies[body](this);
  }
}

const run = (room, body) => room.call.run(bodies.push(body) - 1);

/** Seeded, and without a period that a diff could lean on. */
function noise(length, below) {
  let seed = 7;
  return Array.from({ length }, () => {
    seed = (seed * 48_271) % 2_147_483_647;
    return seed % below;
  });
}

const prose = (length = 100_000) => String.fromCharCode(...noise(length, 26).map((n) => 97 + n));
const insert = (text, at) => `${text.slice(0, at)}é${text.slice(at)}`;
const keyed = (make) => Array.from({ length: 2000 }, (_, at) => [`key ${at}`, make(at)] as const);
const notes = () => records(200).map((record, at) => ({ ...record, text: at + prose(2000) }));

const EDITS: Record<string, [make: () => any, edit: (value: any) => unknown]> = {
  "deleting one key of a Map, and adding one": [
    () => new Map(keyed((at) => ({ n: at % 3 }))),
    (map) => void (map.delete("key 7") && map.set("new", { n: 1 })),
  ],
  "the same in a dictionary of equal values": [
    () => Object.fromEntries(keyed(() => true)),
    (all) => void (delete all["key 7"] && Object.assign(all, { new: true })),
  ],
  "deleting one key, and editing a far one": [
    () => new Map(keyed((at) => ({ text: at % 500 === 0 ? prose(5000) : "" }))),
    (map) => void (map.delete("key 500") && Object.assign(map.get("key 1500"), { done: true })),
  ],
  "inserting a letter": [prose, (text) => insert(text, 5)],
  "inserting two letters far apart": [prose, (text) => insert(insert(text, 90_000), 5)],
  "moving a paragraph": [prose, (text) => text.slice(3000) + text.slice(0, 3000)],
  "splitting a surrogate pair": [() => "😀".repeat(5000), (text) => insert(text, 301)],
  "editing text in a record": [
    notes,
    (list) => void Object.assign(list[99], { text: insert(list[99].text, 9) }),
  ],
  "moving a record and editing it": [
    notes,
    (list) => void list.splice(180, 0, Object.assign(list.splice(3, 1)[0], { qty: 9 })),
  ],
  "moving a record back, editing it, and deleting another": [
    notes,
    (list) => [{ ...list[150], qty: 9 }, ...list.filter(({ id }) => id !== 150 && id !== 20)],
  ],
  "moving a record to another list": [
    () => ({ todo: records(2000), done: records(2000, 2000) }),
    ({ todo, done }) => void done.unshift(...todo.splice(700, 1)),
  ],
  "three edits in a list of zeros and ones": [
    () => noise(20_000, 2),
    (list) => void [list.splice(15_000, 3), list.splice(7000, 0, 1, 1), list.shift()],
  ],
  "editing a copy of it all": [
    () => records(5000),
    (list) => structuredClone(list).map((one) => (one.id === 9 ? { ...one, qty: 2 } : one)),
  ],
  "changing a byte": [() => Uint8Array.from(noise(100_000, 256)), (bytes) => void bytes[70_000]++],
};

describe.each([
  ["field", Synced, "value"],
  ["view", Viewed, "shown"],
])("a %s sends under 1 KB for", (_, Class, name) => {
  it.each(Object.entries(EDITS))("%s", async (_, [make, edit]) => {
    const { ready, stub, evict } = spawnRoom(Class);
    await stub.setValue(make());
    const room = await ready();
    if (Class === Synced) await evict();
    const change = (self) => (self.value = edit(self.value) ?? self.value);
    expect(await room.received(() => run(room, change))).toBeLessThan(1000);
    expect(exactly(room.state[name])).toBe(exactly(await stub.value));
  });
});

it("sends what changed when that touches many pages", async () => {
  const { ready, stub } = spawnRoom(Synced);
  await stub.setValue({ list: records(30_000) });
  const room = await ready();
  const scatter = ({ value }) => {
    for (let at = 0; at < 30_000; at += 200) value.list[at].qty++;
    value.list.splice(777, 1);
  };
  expect(await room.received(() => run(room, scatter))).toBeLessThan(50_000);
  expect(exactly(room.state.value)).toBe(exactly(await stub.value));
});

it("reads only the entries of a synced HyperMap that changed", async () => {
  class Table extends Synced {
    value = new HyperMap(keyed((at) => ({ at, text: prose(100) })));
  }
  const { ready, stub, onDisk } = spawnRoom(Table);
  const room = await ready();
  const before = room.state.value;
  await onDisk(async (storage) => {
    const [key] = (await storage.list({ prefix: "__hyper:map:", limit: 1 })).keys();
    await storage.put(key, "A row that fails whoever reads it");
  });
  const edit = ({ value }) => {
    value.get("key 5").at = -1;
    value.delete("key 6");
    value.set("\u{1f600}", 1).set("\uffff", 2).set("", 3);
  };
  expect(await room.received(() => run(room, edit))).toBeLessThan(250);
  const { value } = room.state;
  expect([value.get("key 5").at, value.has("key 6"), value.size]).toEqual([-1, false, 2002]);
  expect([...value.keys()].slice(-2)).toEqual(["\uffff", "\u{1f600}"]);
  expect(value.get("key 7")).toBe(before.get("key 7"));
  expect((await failure(stub.value)).code).toBe("DAMAGED");
});

it("refuses a state that is too large to send", async () => {
  const { client, inside } = spawnRoom(Synced);
  await inside((room) => room.run(bodies.push((self) => (self.value = "\0".repeat(6e6))) - 1));
  expect((await failure(client().ready)).message).toMatch(/32 MiB/);
});
