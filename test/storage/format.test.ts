import { HyperMap } from "hyper-durable";
import { expect, it } from "vitest";
import { Open, spawnOpen } from "../support/open.js";

const index = (kind, id, parts) => ({ "__hyper:kind": kind, id, parts });
const page = (id, ...items) => ({ id, count: items.length, items });

/** Rows as docs/format.md describes format 1. Every later release must open them: never edit them. */
const FORMAT_1 = {
  persisted: new Set(["small", "nothing", "persisted", "large", "users"]),
  "__hyper:meta": { format: 1, migrated: 2, shape: 1 },
  "__hyper:field:persisted": true,
  small: { at: new Date(5) },
  large: { ...index("Object", 0, [1, 2, 4, 5, 8, 9, 11, 12]), size: 0 },
  '__hyper:page:"large"1': page(1, "list"),
  '__hyper:page:"large"2': index("Array", 2, [14, 3]),
  '__hyper:page:"large"14': page(14, 1, { n: 2 }),
  '__hyper:page:"large"3': page(3, 3),
  '__hyper:page:"large"4': page(4, "map"),
  '__hyper:page:"large"5': index("Map", 5, [6, 7]),
  '__hyper:page:"large"6': page(6, "a", 1, "b"),
  '__hyper:page:"large"7': page(7, 2),
  '__hyper:page:"large"8': page(8, "text"),
  '__hyper:page:"large"9': index("String", 9, [10]),
  '__hyper:page:"large"10': page(10, "a\ud83e", "\udd86"),
  '__hyper:page:"large"11': page(11, "bytes"),
  '__hyper:page:"large"12': index("Uint16Array", 12, [13]),
  '__hyper:page:"large"13': page(13, Uint8Array.of(1, 0, 2), Uint8Array.of(0)),
  users: { "__hyper:kind": "HyperMap", id: "0123456789ab", entries: 1 },
  "__hyper:map:0123456789ab:ann": [{ visits: 1 }],
};

class Subject extends Open {
  static migrations = [1, 2].map((id) => ({ id, description: "Has run", sql: "not SQL" }));
  users = new HyperMap();
  sales = 0;
  sell(_order) {
    return ++this.sales;
  }
}

it("opens format 1", async () => {
  const { stub, onDisk } = spawnOpen(Subject);
  await onDisk((storage) => storage.put(FORMAT_1));
  expect(await stub.toObject()).toStrictEqual({
    users: new Map([["ann", { visits: 1 }]]),
    sales: 0,
    small: { at: new Date(5) },
    nothing: undefined,
    persisted: true,
    large: {
      list: [1, { n: 2 }, 3],
      map: new Map([
        ["a", 1],
        ["b", 2],
      ]),
      text: "a🦆",
      bytes: Uint16Array.of(1, 2),
    },
  });
});

it("knows a call again by a receipt of format 1", async () => {
  const { stub, onDisk } = spawnOpen(Subject);
  const at = Date.now();
  const print = atob("RbnvzENCFG02x1zXLAIy6eq/izjQ0/JFd9SH0jcRaiY=");
  await onDisk((storage) =>
    storage.put({
      ...FORMAT_1,
      "__hyper:receipt:hook": { at, print, outcome: { value: 7 } },
      "__hyper:order:0000000000000000": { at, key: "hook" },
    }),
  );
  expect([await stub.$once("hook").sell({ id: 1n, tags: ["a"] }), await stub.sales]).toEqual([
    7, 0,
  ]);
});
