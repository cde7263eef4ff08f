import { HyperMap, hyper } from "hyper-durable";
import { describe, expect, it, vi } from "vitest";
import { loggedErrors } from "../room/support.js";
import { failure, io, namespaceOf } from "../support/objects.js";
import { Open, spawnOpen } from "../support/open.js";

class Shelf extends Open {
  count = 0;
  books = new HyperMap([["a", 1]]);
  take(value) {
    this.count++;
    return value;
  }
  async *titles() {
    yield "a";
  }
}

const shelves = () => hyper<any>(namespaceOf(Shelf));
const ITERATOR = /it is an iterator.*\[\.\.\.iterator]/;
const STUB = /it is a typed stub or namespace.*\$id\.toString/;

describe("a result that cannot be sent", () => {
  it.each<[string, (self) => unknown, RegExp]>([
    ["a HyperMap's keys", (self) => self.books.keys(), ITERATOR],
    ["a Map's entries", () => new Map().entries(), ITERATOR],
    ["an iterator helper", () => [1].values().map(String), ITERATOR],
    ["a generator", () => (function* () {})(), ITERATOR],
    [
      "an iterator in a value",
      () => ({ all: [new Set().values()] }),
      /run\(\)\.all\[0]: it is an iterator/,
    ],
    ["an async generator in a value", (self) => [self.titles()], /async iterator.*whole result/],
    ["a promise in a value", () => ({ later: io() }), /run\(\)\.later: it is a promise.*Await/],
    ["a WeakMap", () => new WeakMap(), /instance of WeakMap/],
    ["a typed stub", () => shelves().getByName("a"), STUB],
    ["a typed stub in a value", () => [shelves().getByName("a").$retry()], STUB],
    ["a typed namespace", shelves, STUB],
  ])("names %s and the remedy, and keeps the call's changes", async (_, make, message) => {
    const { call, woken } = spawnOpen(Shelf);
    const error = await failure(call((self) => self.take(make(self))));
    expect([error.code, error.message]).toEqual(["UNSENDABLE", expect.stringMatching(message)]);
    expect(await woken((self) => self.count)).toBe(1);
  });

  it("names a generator in a batch", async () => {
    const error = await failure(spawnOpen(Shelf).stub.$batch((b) => [b.count, b.titles()]));
    expect(error.code).toBe("UNSENDABLE");
    expect(error.message).toMatch(/\$batch\(\)\[1]: it is an async iterator.*never in a batch/);
  });

  it("is found past a cycle, which itself can be sent", async () => {
    const { stub, call } = spawnOpen(Shelf);
    const nodes: any[] = Array.from({ length: 200 }, () => ({}));
    for (const node of nodes) node.all = nodes;
    for (const way of [stub, stub.$retry()]) {
      const back = await way.take(nodes);
      expect(back[7].all).toBe(back);
    }
    const error = await failure(call(() => [nodes, new WeakSet()]));
    expect(error.message).toMatch(/run\(\)\[1]: it is an instance of WeakSet/);
  });
});

it.each<[string, (stub) => unknown, RegExp]>([
  ["a promise", () => io(), /take's arguments\[0]: it is a promise. Await it/],
  ["a promise in a value", () => ({ n: io() }), /arguments\[0]\.n: it is a promise/],
  ["a typed call", (stub) => stub.toObject(), /it is a promise/],
  ["a raw call", (stub) => stub.$raw.toObject(), /it is a promise/],
  ["an iterator", () => [].keys(), ITERATOR],
  ["a typed stub", (stub) => ({ stub }), STUB],
])("refuses %s as an argument, and runs nothing", async (_, make, message) => {
  const { stub } = spawnOpen(Shelf);
  const ways = [
    (value) => stub.take(value),
    (value) => stub.$retry().take(value),
    (value) => stub.$batch((b) => [b.take(value)]),
  ];
  for (const send of ways) {
    const error = await failure(send(make(stub)));
    expect([error.code, error.message]).toEqual(["BAD_REQUEST", expect.stringMatching(message)]);
  }
  expect(await stub.count).toBe(0);
});

describe("a stream that is not a byte stream", () => {
  const streamOf = (chunks, cancel?) =>
    new ReadableStream({
      async pull(controller) {
        await io();
        if (chunks.length > 0) controller.enqueue(chunks.shift());
        else controller.close();
      },
      cancel,
    });

  it.each([[[{ a: 1 }, 2]], [["text", 1, 2]], [[null, 2]]])(
    "fails with the cause, and is cancelled, if it holds %j",
    async (chunks) => {
      loggedErrors();
      const cancel = vi.fn();
      const stream = await spawnOpen(Shelf).call(() => streamOf([...chunks, 3], cancel));
      await expect(new Response(stream).text()).rejects.toThrow(
        /only streams of bytes.*async generator/,
      );
      expect(cancel.mock.calls).toMatchObject([[{ code: "UNSENDABLE" }]]);
    },
  );

  it("fails, and does not end, inside another value", async () => {
    loggedErrors();
    const { stream } = await spawnOpen(Shelf).call(() => ({ stream: streamOf([{ a: 1 }]) }));
    await expect(new Response(stream).text()).rejects.toThrow(/disconnected prematurely/);
  });

  it("carries text and bytes of any length", async () => {
    const long = "x".repeat(200_000);
    const chunks = ["a", new TextEncoder().encode(long), new Uint8Array([98]).buffer];
    const stream = await spawnOpen(Shelf).call(() => streamOf(chunks));
    expect(await new Response(stream).text()).toBe(`a${long}b`);
  });

  it("tells its source when the caller cancels", async () => {
    const chunks = Array(500).fill("a");
    const cancel = vi.fn();
    const reader = (await spawnOpen(Shelf).call(() => streamOf(chunks, cancel))).getReader();
    await reader.read();
    await reader.cancel();
    await vi.waitFor(() => expect(cancel).toHaveBeenCalled(), { timeout: 20_000 });
  });
});
