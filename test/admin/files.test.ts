import fc from "fast-check";
import { HyperError } from "hyper-durable";
import { importObject } from "hyper-durable/admin";
import { describe, expect, it } from "vitest";
import versionOne from "../releases/fixtures/export-1.jsonl?raw";
import { sendable } from "../releases/values.js";
import { failure } from "../support/objects.js";
import { exactly, records, spawnOpen } from "../support/open.js";
import { Bare, bodyOf, HEADER, linesOf, Money, Shop, sealed, textOf } from "./support.js";

const SEED = 20_261_223;

class Paged extends Shop {
  static options = { pageBytes: 128 };
}

async function sample() {
  const from = spawnOpen(Paged);
  await from.call((self) => {
    self.name = "Größe 😀";
    self.items = [...records(2), "text ".repeat(40), new Uint16Array(80), new Money(new Set([1n]))];
    self.users.set("ann", { at: new Date(0) }).set("bob", new Map([[1, [1, , 2]]]));
    self.storage.kv.put("own", /a/g);
    self.storage.sql.exec(
      "create table t (id integer primary key autoincrement, v); insert into t values (1, x'01')",
    );
    self.jobs.set("later", { at: new Date(4e12) }, "note", "hello");
  });
  return await textOf(from.stub);
}

const bytesOf = (text) => new TextEncoder().encode(text);
const byteByByte = (bytes) =>
  new ReadableStream({
    start(controller) {
      for (const byte of bytes) controller.enqueue(Uint8Array.of(byte));
      controller.close();
    },
  });

it.each([
  ["a byte-order mark", (text) => byteByByte(bytesOf(`\uFEFF${text}`))],
  ["CRLF", (text) => byteByByte(bytesOf(text.replaceAll("\n", "\r\n")))],
  ["no last line feed", (text) => text.trimEnd()],
  ["empty lines", (text) => new Blob([text.replaceAll("\n", "\n\n")])],
  [
    "UTF-16",
    (text) =>
      Uint16Array.from(`\uFEFF${text}`.split(""), (unit: string) => unit.charCodeAt(0)).buffer,
  ],
])("takes a file with %s", async (_, saved) => {
  const [text, to] = [await sample(), spawnOpen(Shop)];
  await importObject(to.stub, saved(text));
  expect(bodyOf(await textOf(to.stub))).toEqual(bodyOf(text));
});

it.each([
  ["nothing in it", () => "", /empty/],
  ["other JSON", () => '{"a":1}\n', /not the header/],
  [
    "gzip",
    (text) => new Blob([text]).stream().pipeThrough(new CompressionStream("gzip")),
    /compressed/,
  ],
  ["a cut at a line's end", (text) => text.replace(/.*\n$/, ""), /cut short/],
  ["a cut in a line", (text) => text.slice(0, -20), /cut short/],
  ["a line missing", (text) => text.replace(/.*"own".*\n/, ""), /damaged: it has/],
  ["one letter changed", (text) => text.replace("ann", "anm"), /checksum/],
  ["another after it", (text) => text + text, /damaged/],
  ["a newer version", (text) => text.replace('"version":1', '"version":3'), /newer hyper-durable/],
  [
    "an endless line",
    (text) => text.replace("\n", `\n${"x".repeat(17e6)}`),
    /a line has more than/,
  ],
  [
    "too many rows",
    (text) => text.replace("\n", "\n1".repeat(1_100_001)),
    /more than 1100000 rows/,
  ],
])("refuses a file with %s, and changes nothing", async (_, damaged, message) => {
  const [text, to] = [await sample(), spawnOpen(Shop)];
  await to.stub.note("mine");
  const before = await to.rows();
  const error = await failure(importObject(to.stub, damaged(text), { replace: true }));
  expect(error.message).toMatch(message);
  expect(await to.rows()).toEqual(before);
});

it("opens a file of version 1, whole", async () => {
  class Store extends Shop {
    static migrations = [{ id: 1, description: "It has had this", sql: "no SQL at all" }];
  }
  const to = spawnOpen(Store);
  await importObject(to.stub, versionOne);
  const read = ({ values, rare, users, jobs, storage }) =>
    exactly([
      values,
      rare.slice(0, 3),
      rare[3].cents,
      users,
      jobs.get("later").args[0].cents,
      storage.kv.get("own"),
    ]);
  const users = new Map([["ann", { at: new Date(5) }]]);
  expect(await to.woken(read)).toBe(
    exactly([sendable(), [[1, , 3], /a+/g, { $ref: 1 }], 5n, users, 1, 1]),
  );
  const ofSql = (text) => new Set(linesOf(text).filter(({ table, sql }) => table ?? sql));
  expect(ofSql(await textOf(to.stub))).toEqual(ofSql(versionOne));
});

it("says on which line, and where, a value is wrong", async () => {
  const wrong = async (value) => {
    const file = await sealed([HEADER, { type: "field", field: "a", value }]);
    return await failure(importObject(spawnOpen(Bare).stub, file));
  };
  expect((await wrong({ b: [{ $Date: "2030-02-30" }] })).message).toMatch(
    /line 2, at \.b\[0\]: \$Date is wrong/,
  );
  expect((await wrong({ "$class:Gone": 1 })).code).toBe("UNKNOWN_CLASS");
});

describe("seeded input", () => {
  it("that damages a file is refused, or changes nothing that matters", async () => {
    const [bytes, to] = [bytesOf(await sample()), spawnOpen(Shop)];
    const damage = fc.tuple(fc.nat(bytes.length - 3), fc.nat(3), fc.uint8Array({ maxLength: 3 }));
    let refused = 0;
    for (const [at, cut, put] of fc.sample(damage, { seed: SEED, numRuns: 200 })) {
      const file = new Blob([bytes.subarray(0, at), put, bytes.subarray(at + cut)]);
      const error = await importObject(to.stub, file, { replace: true }).catch((thrown) => thrown);
      if (error)
        expect([++refused > 0 && error.code, error.message]).toEqual([
          expect.stringMatching(/BAD_REQUEST|NEWER_DATA/),
          expect.stringMatching(/^Cannot import/),
        ]);
      else expect(linesOf(await file.text())).toEqual(linesOf(new TextDecoder().decode(bytes)));
    }
    expect(refused).toBeGreaterThan(150);
  });

  it("that has a right checksum gives an object that opens, or a clear refusal", async () => {
    const lines = linesOf(await sample()).slice(0, -1);
    const tags = [
      "$Map",
      "$Set",
      "$Object",
      "$SparseArray",
      "$Uint16Array",
      "$BigInt",
      "$Error",
      "$RegExp",
      "$real",
    ];
    const leaf = fc.constantFrom(
      null,
      0,
      -1,
      2 ** 32 - 1,
      "",
      "a",
      "AA==",
      "(",
      "items",
      "users",
      "Map",
      "Date",
      "BigInt",
      "open",
      "close",
      "__proto__",
    );
    const { json } = fc.letrec((tie) => ({
      json: fc.oneof(
        { maxDepth: 2 },
        leaf,
        fc.array(tie("json"), { maxLength: 3 }),
        fc
          .tuple(fc.constantFrom(...tags), tie("json"))
          .map(([tag, payload]) => ({ [tag]: payload })),
      ),
    }));
    const edit = fc.tuple(fc.integer({ min: 1, max: lines.length - 1 }), fc.nat(7), json);
    const to = spawnOpen(Bare);
    const outcomes = new Set();
    for (const [at, how, value] of fc.sample(edit, { seed: SEED, numRuns: 250 })) {
      const keys = Object.keys(lines[at]);
      const changed = { ...lines[at], [how < 4 ? keys.at(-1)! : keys[how % keys.length]]: value };
      const edited = how === 7 ? lines.toSpliced(at, 1) : lines.with(at, changed);
      const error = await importObject(to.stub, await sealed(edited), { replace: true }).catch(
        (thrown) => thrown,
      );
      const what = JSON.stringify(how === 7 ? ["without", lines[at]] : changed);
      outcomes.add(error?.constructor);
      if (error) expect(error.message, what).toMatch(/^Cannot import: (line \d+|its end)/);
      else
        await expect(
          to.call((self) => typeof exactly(self.toObject())),
          what,
        ).resolves.toBe("string");
    }
    expect(outcomes).toEqual(new Set([undefined, HyperError]));
  });
});
