import fc from "fast-check";
import { HyperMap } from "hyper-durable";
import { HyperRoom } from "hyper-durable/room";
import { expect, it } from "vitest";
import { spawnRoom, until } from "./support.js";

/** Few enough that they repeat, which is where a diff can go wrong. */
const key = fc.constantFrom("a", "b", "c", "0", "7", "Object", "length");
const leaf = fc.oneof(
  key,
  fc.constantFrom(0, -0, 1, 2, Number.NaN, true, null, undefined, 5n, "long ".repeat(200)),
  fc.nat(3).map((time) => new Date(time)),
  fc.uint8Array({ maxLength: 900 }),
);
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    leaf,
    fc.array(tie("value"), { maxLength: 8 }),
    fc.dictionary(key, tie("value"), { noNullPrototype: true }),
    fc.array(fc.tuple(key, tie("value")), { maxLength: 5 }).map((entries) => new Map(entries)),
    fc.array(key).map((items) => new Set(items)),
  ),
}));
const edit = fc.record({
  path: fc.array(fc.nat(20), { maxLength: 3 }),
  how: fc.nat(5),
  n: fc.nat(20),
  key,
  value,
});
const step = fc.record({
  edits: fc.array(edit, { minLength: 1, maxLength: 4 }),
  ending: fc.constantFrom("commit", "commit", "commit", "roll back", "evict", "drop", "move"),
});

function mutate(root, { path, how, n, key, value }) {
  let target = root;
  for (const turn of path) {
    const items = target instanceof Map ? [...target.values()] : Object.values(target);
    const inner = items.filter((item) => typeof item === "object" && item);
    target = inner[turn % inner.length] ?? target;
  }
  if (Array.isArray(target)) {
    const at = n % (target.length + 1);
    if (how === 0) target.splice(at, 0, value);
    else if (how === 1) target.splice(at, 2);
    else if (how === 2) target.reverse();
    else if (how === 3) target.push(...target.splice(0, at));
    else target[how === 4 ? at : at + 1] = value;
  } else if (target instanceof Map) how < 2 ? target.delete(key) : target.set(key, value);
  else if (target instanceof Set) how < 2 ? target.delete(key) : target.add(key);
  else if (target instanceof Date) target.setTime(n);
  else if (target instanceof Uint8Array) target.fill(how, n * 40, n * 40 + 3);
  else if (how < 2) delete target[key];
  else target[key] = value;
}

class Subject extends HyperRoom {
  static options: any = {
    sync: ["list", "tree", "extra", "table"],
    views: ["mine", "online", "last"],
    callable: ["ping", "move"],
  };
  table = new HyperMap<string, any>([["a", { a: [] }]]);
  list = [1, 2, { a: [] }, 1, 2];
  tree = { a: new Map(), b: [[0, 0, 1], new Set()] };
  extra?: unknown = 0;
  mine(connection) {
    return [this.tree[connection.state ?? "a"], connection.id === "bob" && this.extra];
  }
  online() {
    return this.getConnections()
      .map(({ id, state }) => `${id} ${state}`)
      .sort();
  }
  last() {
    return this.table.list({ reverse: true, limit: 2 });
  }
  /** What a client should have, worked out afresh. */
  stateOf(id) {
    const views = { mine: this.mine(this.getConnection(id)), online: this.online() };
    return { ...views, last: this.last(), ...this.toObject() };
  }
  ping() {}
  move(key) {
    this.caller?.setState(key);
  }
  change(edits) {
    for (const one of edits) {
      if (one.n === 0) delete this.extra;
      else if (one.n === 1) this.extra = one.value;
      else if (one.n === 2) this.table.delete(one.key);
      else if (one.n === 3) this.table.set(one.key, [one.value]);
      else if (one.n < 6) mutate(this.table.get(one.key) ?? {}, one);
      else if (one.n === 6) this.list = structuredClone(this.list);
      else if (one.n === 7) this.extra = `${one.key}${"long ".repeat(50)}${one.how}`;
      else mutate(one.n % 2 ? this.list : this.tree, one);
    }
  }
  async changeInVain(edits) {
    await this.transaction(async () => {
      this.change(edits);
      await this.persist();
      throw new Error("Take it back");
    }).catch(() => {});
  }
}

/** Equality that minds the order of keys and entries too. */
const ordered = (value) => {
  if (typeof value !== "object" || !value || value instanceof Date) return value;
  if (ArrayBuffer.isView(value)) return `bytes ${value}`;
  const entries =
    value instanceof Map || value instanceof Set ? [...value] : Object.entries(value).flat();
  return [value.constructor.name, Array.isArray(value) && value.length, entries.map(ordered)];
};
const fields = (state) => ordered(Object.entries(state).sort(([a], [b]) => (a < b ? -1 : 1)));

class Paged extends Subject {
  static options = { pageBytes: 128 };
}

it.each([
  ["in one row", Subject],
  ["in pages", Paged],
])("each client's state equals the room's after anything, %s", async (_, Class) => {
  const property = fc.asyncProperty(
    fc.array(step, { minLength: 8, maxLength: 16 }),
    async (steps) => {
      const { ready, stub, evict } = spawnRoom(Class);
      const [ann, bob] = [await ready({ id: "ann" }), await ready({ id: "bob" })];
      await ann.call.ping();
      for (const { edits, ending } of steps) {
        // RPC refuses the records with no prototype that fast-check makes.
        const sent = edits.map((one) => ({ ...one }));
        const before = ann.state;
        const copyOfBefore = fields(before);
        if (ending === "drop") bob.mute();
        await (ending === "roll back" ? stub.changeInVain(sent) : stub.change(sent));
        if (ending === "evict") await evict();
        if (ending === "move") await ann.call.move(sent[0].key);
        if (ending === "drop") bob.reconnect();
        await until(() => expect(bob.status).toBe("open"));
        for (const room of [bob, ann]) {
          await room.call.ping();
          expect(fields(room.state)).toEqual(fields(await stub.stateOf(room.id)));
        }
        expect(fields(before)).toEqual(copyOfBefore);
        if (ending === "roll back") expect(ann.state).toBe(before);
      }
      expect(ann.sockets).toHaveLength(1);
      for (const room of [ann, bob]) room.close();
    },
  );
  await fc.assert(property, { seed: 20_261_221, numRuns: 20 });
});
