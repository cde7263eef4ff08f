import fc from "fast-check";
import { HyperError } from "hyper-durable";
import { HyperRoom } from "hyper-durable/room";
import { expect, it } from "vitest";
import { exactly } from "../support/open.js";
import { spawnRoom, until } from "./support.js";

const SEED = 20_261_223;

const KINDS = ["Object", "Array", "SparseArray", "Map", "Set", "Date", "RegExp", "Error", "String"];
const tag = fc.constantFrom(
  0,
  1,
  2,
  -1,
  "BigInt",
  "Uint8Array",
  "Float64Array",
  "class:X",
  ...KINDS,
);
const leaf = fc.constantFrom(
  ...[0, 1, 2, -1, 0.5, 2 ** 32 - 1, 1e300, null, true, {}, { length: 1e9 }],
  ...["", "a", "AAAA", "!", "(", "12", "NaN", "__proto__", "length", "text", "entries"],
);
const { wire } = fc.letrec((tie) => ({
  wire: fc.oneof(
    { maxDepth: 4 },
    leaf,
    fc.array(tie("wire"), { maxLength: 3 }),
    fc.tuple(tag, fc.array(tie("wire"), { maxLength: 4 })).map(([one, items]) => [one, ...items]),
  ),
}));
const frameOf = (...types) =>
  fc.tuple(fc.constantFrom(...types), fc.array(wire, { maxLength: 4 })).map(([a, b]) => [a, ...b]);

/** Inputs that are short, and ask for much. */
const GREEDY = [
  `["SparseArray",4294967295]`,
  `["Uint8Array",["Object","length",1e9]]`,
  `["BigInt","${"9".repeat(500_000)}"]`,
  `["BigInt",["String","${"9".repeat(500_000)}"]]`,
  `["RegExp","(a+)+$",""]`,
  `${'["Array",'.repeat(50_000)}0${"]".repeat(50_000)}`,
  `${"[".repeat(200_000)}${"]".repeat(200_000)}`,
];

class Echo extends HyperRoom {
  static options = { sync: ["list"], callable: ["measure"], messagesPerSecond: 1e6 };
  list = [{ text: "text ".repeat(20) }, new Map([["a", 1]])];
  measure(...args) {
    return exactly(args).length;
  }
}

const LIVE = "?_live=1&_key=0123456789abcdef";
const framesOf = (messages) => messages.map((text) => JSON.parse(text.slice(1)));

it("gives each argument a value no larger than its text allows, or a clear refusal", async () => {
  const { ws, messages } = await spawnRoom(Echo).socket(LIVE);
  const inputs = [
    ...fc.sample(wire, { seed: SEED, numRuns: 1500 }).map((one) => JSON.stringify(one)),
    ...GREEDY,
  ];
  inputs.forEach((text, id) => void ws.send(`["call",${id},"measure",["Array",${text}]]`));
  await until(() => expect(messages).toHaveLength(inputs.length + 2));
  const replies = framesOf(messages.slice(2));
  for (const [type, id, value] of replies) {
    if (type === "result") expect(value, inputs[id]).toBeLessThan(20 * inputs[id].length + 100);
    else
      expect(JSON.stringify(value), inputs[id].slice(0, 200)).toContain("arguments were refused");
  }
  const refused = replies.filter(([type]) => type === "error");
  expect(refused.length).toBeGreaterThan(300);
  expect(replies.length - refused.length).toBeGreaterThan(300);
});

it("answers each frame of a client, or closes with a reason", async () => {
  const { socket } = spawnRoom(Echo);
  const frames = fc.oneof(frameOf("call", "message", "more", "stop", "constructor"), wire);
  for (const frame of fc.sample(frames, { seed: SEED, numRuns: 150 })) {
    const { ws, messages } = await socket(LIVE);
    ws.send(JSON.stringify(frame));
    ws.send('["call",999,"measure",["Array"]]');
    await until(() => expect(messages.join()).toMatch(/"result",999|1007.*malformed/));
    ws.close(1000);
  }
});

it("takes each frame of a room, or stops the client with a reason", async () => {
  const { ready } = spawnRoom(Echo);
  const step = fc.tuple(fc.nat(3), wire, wire).map((all) => all.slice(0, 1 + (all[0] % 3)));
  const frames = fc.oneof(
    frameOf("hello", "state", "patch", "result", "error", "item", "end", "closing", "unknown"),
    fc.array(step, { maxLength: 3 }).map((steps) => [
      "patch",
      [
        [0, 2],
        [2, steps],
      ],
    ]),
    wire.map((value) => ["state", ["Object", "list", value]]),
  );
  const greedy = [
    ["patch", [[0, 4e9]]],
    [
      "patch",
      [
        [0, 2],
        [2, "entries", [[{ length: 1e9 }]]],
      ],
    ],
  ];
  const outcomes = new Set();
  let room = await ready();
  for (const frame of [...fc.sample(frames, { seed: SEED, numRuns: 300 }), ...greedy]) {
    const data = `\x1e${JSON.stringify(frame)}`;
    room.current().dispatchEvent(new MessageEvent("message", { data }));
    outcomes.add(room.status);
    expect(room.state).toBeTypeOf("object");
    if (room.status === "open") continue;
    expect(room.error, data).toBeInstanceOf(HyperError);
    room.close();
    room = await ready();
  }
  expect([...outcomes]).toEqual(expect.arrayContaining(["open", "closed"]));
});
