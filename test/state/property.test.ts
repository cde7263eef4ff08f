import fc from "fast-check";
import { HyperMap } from "hyper-durable";
import { expect, it } from "vitest";
import { failure, io } from "../support/objects.js";
import { exactly, Open, records, spawnOpen } from "../support/open.js";

const key = fc.constantFrom("a", "b", "c", "0", "7", "é😀", "x".repeat(150));

/** Makes a value anew for each side. */
const maker: fc.Arbitrary<() => unknown> = fc.letrec<any>((tie) => {
  const several = fc.array(tie("value"), { maxLength: 5 });
  const pairs = fc.array(fc.tuple(key, tie("value")), { maxLength: 5 });
  const made = (all) => all.map(([name, make]) => [name, make()]);
  const size = fc.nat(60);
  return {
    value: fc.oneof(
      { depthSize: "small", maxDepth: 3 },
      fc
        .constantFrom(null, undefined, true, 0, -0, 1, Number.NaN, 1.5, 5n, "", "a")
        .map((v) => () => v),
      size.map((n) => () => "ab😀".repeat(n * 2)),
      size.map((n) => () => new Date(n)),
      size.map((n) => () => new Uint16Array(n * 5).fill(n)),
      size.map((n) => () => records(n >> 1)),
      size.map((n) => () => Array(n * 2).fill(0)),
      fc.constant(() => /a/g),
      several.map((all) => () => all.map((make) => make())),
      several.map((all) => () => new Set(all.map((make) => make()))),
      pairs.map((all) => () => Object.fromEntries(made(all))),
      pairs.map((all) => () => new Map(made(all))),
      tie("value").map((make) => () => new TypeError("e", { cause: make() })),
    ),
  };
}).value;

/** Every object under `value` that a change can land on. */
function targets(value, found = []) {
  if (Object(value) !== value || value instanceof RegExp || value instanceof Error) return found;
  found.push(value);
  if (ArrayBuffer.isView(value)) return found;
  const isKeyed = value instanceof Map || value instanceof Set || value instanceof HyperMap;
  for (const item of isKeyed ? value.values() : Object.values(value)) targets(item, found);
  return found;
}

function change(target, { how, at, name, make }) {
  const pick = (...ways) => ways[how % ways.length]();
  if (Array.isArray(target)) {
    const index = at % (target.length + 1);
    pick(
      () => target.push(make()),
      () => target.push(target.shift()),
      () => target.splice(index, 0, make()),
      () => target.splice(index, at % 20),
      () => target.splice(index, 1, structuredClone(target[index])),
      () => target.reverse(),
      () => delete target[index],
      () => Reflect.set(target, index, at),
      () => Reflect.set(target, name, make()),
    );
  } else if (target instanceof Map)
    pick(
      () => target.set(name, make()),
      () => target.delete(name),
    );
  else if (target instanceof Set)
    pick(
      () => target.add(make()),
      () => target.delete([...target][0]),
    );
  else if (target instanceof Date) target.setTime(at);
  else if (target instanceof Uint16Array) target[at % target.length]++;
  else {
    pick(
      () => Reflect.set(target, name, make()),
      () => Reflect.set(target, Object.keys(target)[0] ?? name, at),
      () =>
        Reflect.set(target, name, `${typeof target[name] === "string" ? target[name] : ""}${at}`),
      () => delete target[name],
      () => delete target[Object.keys(target)[0]],
    );
  }
}

const mutation = fc.record({
  where: fc.constantFrom("field", "inside", "inside", "inside", "move", "entry", "in entry"),
  field: fc.constantFrom("x", "y", "z"),
  target: fc.nat(),
  how: fc.nat(),
  at: fc.nat(),
  name: key,
  make: maker,
});

/** Applies a mutation to the object or to its plain copy. */
function mutate(state, m, mode) {
  const { where, field, name, how, target } = m;
  if (where === "field")
    how % 6 ? Reflect.set(state, field, m.make()) : Reflect.set(state, field, null);
  else if (where === "move") [state.x, state[field]] = [state[field], state.x];
  else if (where === "entry") {
    if (how % 12 === 0) state.map.clear();
    else how % 3 ? state.map.set(name, m.make()) : state.map.delete(name);
  } else {
    // Half of the changes land near the top, where the pages are.
    const root = where === "inside" ? state[field] : state.map.get(name);
    const all = targets(root);
    if (all.length === 0) return;
    const chosen = all[target % (how % 2 ? all.length : Math.min(2, all.length))];
    if (mode === "plain") return change(chosen, m);
    const next = changeCopy(root, chosen, m);
    if (where === "inside") state[field] = next;
    else state.map.set(name, next);
    if (mode === "frozen") return;
    for (const [at, one] of targets(next).entries()) {
      if ((at + how) % 5 > 0 && canFreeze(one)) Object.freeze(one);
    }
  }
}

const canFreeze = (value) => Array.isArray(value) || value?.constructor === Object;

function leadsTo(value, target) {
  if (value === target) return true;
  const isKeyed = value instanceof Map || value instanceof Set;
  if (!isKeyed && !canFreeze(value)) return false;
  return (isKeyed ? [...value.values()] : Object.values(value)).some((item) =>
    leadsTo(item, target),
  );
}

/** Changes `target` as code must when anything may be frozen: by copying what leads to it. */
function changeCopy(value, target, m) {
  if (!leadsTo(value, target)) return value;
  const copy = (one) => Object.assign(Array.isArray(one) ? Array(one.length) : {}, one);
  const next = Object.isFrozen(value) && canFreeze(value) ? copy(value) : value;
  if (value === target) change(next, m);
  else if (next instanceof Set) {
    const items = [...next].map((item) => changeCopy(item, target, m));
    next.clear();
    for (const item of items) next.add(item);
  } else if (next instanceof Map) {
    for (const [name, item] of next) next.set(name, changeCopy(item, target, m));
  } else for (const name of Object.keys(next)) next[name] = changeCopy(next[name], target, m);
  return next;
}

const action = fc.record({
  mutations: fc.array(mutation, { minLength: 1, maxLength: 4 }),
  end: fc.constantFrom("return", "return", "io", "unstorable", "commit", "roll back", "nested"),
  evict: fc.boolean(),
});

const startState = () => ({
  x: records(30),
  y: { text: "t".repeat(900), list: records(12) },
  z: 0,
});
const print = ({ x, y, z, map }) =>
  exactly([x, y, z, map.size, [...map].sort(([a], [b]) => (a < b ? -1 : 1))]);

it.each([
  ["SQLITE", 256, "plain"],
  ["SQLITE", 32_768, "plain"],
  ["KEY_VALUE", 256, "plain"],
  ["SQLITE", 256, "frozen"],
  ["SQLITE", 32_768, "frozen"],
  ["SQLITE", 256, "frozen here and there"],
] as const)(
  "equals a plain copy after any changes and evictions, on %s with pages of %i, %s",
  async (backend, pageBytes, mode) => {
    const sqlite = backend === "SQLITE";
    class Subject extends Open {
      static options = { pageBytes, frozen: mode === "frozen" ? ["x", "y", "z", "map"] : [] };
      map = sqlite ? new HyperMap() : new Map();
      constructor(ctx, env) {
        super(ctx, env);
        Object.assign(this, startState());
      }
    }
    const no = () => {
      throw new Error("no");
    };

    const property = fc.asyncProperty(
      fc.array(action, { minLength: 8, maxLength: 16 }),
      async (actions) => {
        const { call, evict, woken, rows } = spawnOpen(Subject, backend);
        const plain = { ...startState(), map: new Map() };
        for (const { mutations, end, evict: evicts } of actions) {
          const all = (state) => {
            for (const one of mutations) mutate(state, one, mode);
          };
          const ending = sqlite || end === "unstorable" ? end : end === "io" ? end : "return";
          const bodies = {
            return: all,
            io: (self) => io().then(() => all(self)),
            unstorable: (self) => void [all(self), Object.assign(self, { bad: [no] })],
            commit: (self) => self.transaction(() => all(self)),
            "roll back": (self) =>
              self.transaction(() => self.transaction(() => all(self)).then(no)),
            nested: (self) =>
              self.transaction(
                () => [all(self), self.transaction(() => no(all(self))).catch(() => {})][1],
              ),
          };
          if (ending === "unstorable" || ending === "roll back")
            await failure(call(bodies[ending]));
          else {
            await call(bodies[ending]);
            all(plain);
          }
          if (evicts) await evict();
          else expect(await call(print)).toBe(print(plain));
        }
        expect(await woken(print)).toBe(print(plain));

        await call((self) => void Object.assign(self, { x: 0, y: 0, z: 0 }).map.clear());
        expect([...(await rows()).keys()]).toEqual([
          "__hyper:meta",
          "map",
          "persisted",
          "x",
          "y",
          "z",
        ]);
      },
    );
    await fc.assert(property, {
      seed: 20_261_221,
      numRuns: mode === "plain" ? 25 : 6,
      endOnFailure: true,
    });
  },
);
