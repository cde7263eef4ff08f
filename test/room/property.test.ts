import fc from "fast-check";
import { HyperRoom } from "hyper-durable/room";
import { expect, it } from "vitest";
import { spawnRoom } from "./support.js";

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
  ending: fc.constantFrom("commit", "commit", "commit", "roll back", "evict"),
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
  static options = { sync: ["list", "tree", "extra"], callable: ["ping"] };
  list = [1, 2, { a: [] }, 1, 2];
  tree = { a: new Map(), b: [[0, 0, 1], new Set()] };
  extra?: unknown = 0;
  ping() {}
  change(edits) {
    for (const one of edits) {
      if (one.n === 0) delete this.extra;
      else if (one.n === 1) this.extra = one.value;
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
const fields = ({ list, tree, ...rest }) => ordered([list, tree, Object.entries(rest)]);

it("a client's state equals the object's after any mutations", async () => {
  const property = fc.asyncProperty(
    fc.array(step, { minLength: 8, maxLength: 16 }),
    async (steps) => {
      const { ready, stub, evict } = spawnRoom(Subject);
      const room = await ready();
      for (const { edits, ending } of steps) {
        // RPC refuses the records with no prototype that fast-check makes.
        const sent = edits.map((one) => ({ ...one }));
        const before = room.state;
        const copyOfBefore = fields(before);
        await (ending === "roll back" ? stub.changeInVain(sent) : stub.change(sent));
        if (ending === "evict") await evict();
        await room.call.ping();
        expect(fields(room.state)).toEqual(fields({ ...(await stub.toObject()) }));
        expect(fields(before)).toEqual(copyOfBefore);
        if (ending === "roll back") expect(room.state).toBe(before);
      }
      expect(room.sockets).toHaveLength(1);
      room.close();
    },
  );
  await fc.assert(property, { seed: 20_261_221, numRuns: 25 });
});
