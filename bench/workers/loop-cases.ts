import { item, keyOf, pick, times } from "./data.ts";

// biome-ignore lint/suspicious/noExplicitAny: the runner imports this file for its titles alone
type Self = any;

interface Loop {
  prepare?(self: Self, size: number): void;
  /** One step, which is truthy if it did its work. */
  step?(self: Self, n: number, size: number): unknown;
  /** All the steps, and how many there were. */
  whole?(self: Self, size: number): number;
}

const DAY = 24 * 60 * 60 * 1000;

const entries = ({ map }: Self, size: number): void => {
  for (let n = 0; n < size; n++) map.set(keyOf(n), item(n));
};
const jobs = (self: Self, size: number): void => {
  for (let n = 0; n < size; n++) self.jobs.set(keyOf(n), { in: DAY + n }, "work");
};
const records = (self: Self, size: number): void => {
  self.list = times(size, item);
};
const deleteFirst = ({ map }: Self, range = {}): boolean =>
  map.delete(
    map
      .list({ ...range, limit: 1 })
      .keys()
      .next().value,
  );

export const LOOPS: Record<string, Loop> = {
  "field: push": { step: (self, n) => self.list.push(item(n)) },
  "field: push, frozen": { step: (self, n) => self.frozen.push(item(n)) },
  "field: shift": { prepare: records, step: (self) => self.list.shift() },
  "field: edit": { prepare: records, step: (self, n, size) => ++self.list[pick(n, size)].qty },
  "field: set in a Map": { step: (self, n) => self.dictionary.set(keyOf(n), item(n)) },
  "field: append text": {
    step(self) {
      self.text += "a line of text\n";
      return true;
    },
  },
  "storage: put a key": { step: (self, n) => self.storage.kv.put(keyOf(n), n) ?? true },
  "HyperMap: set": { step: (self, n, size) => self.map.set(keyOf(pick(n, size)), item(n)) },
  "HyperMap: get and edit": { prepare: entries, step: (self, n) => ++self.map.get(keyOf(n)).qty },
  "HyperMap: has": { prepare: entries, step: (self, n) => self.map.has(keyOf(n)) },
  "HyperMap: delete": { prepare: entries, step: (self, n) => self.map.delete(keyOf(n)) },
  "HyperMap: iterate": { prepare: entries, whole: (self) => [...self.map].length },
  "HyperMap: list a page": {
    prepare: entries,
    step: (self, n) => self.map.list({ start: keyOf(n), limit: 2 }).size,
  },
  "HyperMap: drain with list": { prepare: entries, step: (self) => deleteFirst(self) },
  "HyperMap: drain in reverse": {
    prepare: entries,
    step: (self) => deleteFirst(self, { reverse: true }),
  },
  "HyperMap: drain with keys": {
    prepare: entries,
    step: ({ map }) => map.delete(map.keys().next().value),
  },
  "HyperMap: drain, with a commit at each step": {
    prepare: entries,
    step: (self) => deleteFirst(self) && self.persist().then(() => true),
  },
  "HyperMap: add one, and trim one": {
    prepare: (self, size) => entries(self, size / 2),
    step: (self, n, size) => self.map.set(keyOf(size + n), item(n)) && deleteFirst(self),
  },
  "HyperMap: set and clear": { step: ({ map }, n) => map.set(keyOf(n), item(n)).clear() ?? true },
  "jobs: set": { step: (self, n) => self.jobs.set(keyOf(n), { in: DAY }, "work") ?? true },
  "jobs: get": { prepare: jobs, step: (self, n) => self.jobs.get(keyOf(n)) },
  "jobs: cancel": { prepare: jobs, step: (self, n) => self.jobs.cancel(keyOf(n)) },
  "jobs: drain with list": {
    prepare: jobs,
    step: (self) => self.jobs.cancel(self.jobs.list({ limit: 1 })[0].name),
  },
  "jobs: set, with a commit at each step": {
    step: (self, n) =>
      self.jobs.set(keyOf(n), { in: DAY }, "work") ?? self.persist().then(() => true),
  },
  "field: push, with a commit at each step": {
    step: (self, n) => self.list.push(item(n)) && self.persist().then(() => true),
  },
  "HyperMap: edit, with a commit at each step": {
    prepare: entries,
    step: (self, n) => ++self.map.get(keyOf(n)).qty && self.persist().then(() => true),
  },
};
