import assert from "node:assert/strict";
import { connect } from "../../dist/client.js";
import { type Contender, race } from "../measure.ts";
import { chosen, profiled } from "../options.ts";
import { number, progress, ratio, table, time } from "../report.ts";

const FEW = 500;

/** One way to keep seats in a synced field. A seat is `{ price }`, or in a Set its price alone. */
interface Row {
  title: string;
  /** How many seats the larger field has. */
  most: number;
  /** The field as a room sends it. */
  wire(size: number): unknown[];
  /** The edit with which a room gives one seat a price. */
  edit(size: number, seat: number, price: number): unknown[];
  hasPrice(seats: never, seat: number, price: number): boolean;
  /** The least that a new snapshot can cost. */
  copy(seats: never): unknown;
}

type Seat = { price: number };

const keyOf = (seat: number): string => `seat-${`${seat}`.padStart(5, "0")}`;
const each = (size: number, items: (seat: number) => unknown[]): unknown[] =>
  Array.from({ length: size }, (_, seat) => items(seat)).flat();
const entries = (size: number): unknown[] =>
  each(size, (seat) => [keyOf(seat), ["Object", "price", 0]]);
const repricing = (price: number): unknown[] => [[0, 2], [price]];
/** A patch of a node of this length that has `step` in place of one item. */
const around = (length: number, at: number, step: unknown[]): unknown[] => [
  [[0, at], step, [at + 1, length - at - 1]],
];

const MAP: Row = {
  title: "a Map",
  most: 20_000,
  wire: (size) => ["Map", ...entries(size)],
  edit: (size, seat, price) => around(1 + 2 * size, 2 + 2 * seat, [2 + 2 * seat, repricing(price)]),
  hasPrice: (seats: Map<string, Seat>, seat, price) => seats.get(keyOf(seat))?.price === price,
  copy: (seats: Map<string, Seat>) => new Map(seats),
};

const ROWS: Row[] = [
  MAP,
  {
    ...MAP,
    title: "a HyperMap",
    // A room syncs no larger one.
    most: 10_000,
    edit: (_, seat, price) => ["entries", [[keyOf(seat), [0, repricing(price)]]]],
  },
  {
    ...MAP,
    title: "a dictionary",
    wire: (size) => ["Object", ...entries(size)],
    hasPrice: (seats: Record<string, Seat>, seat, price) => seats[keyOf(seat)].price === price,
    copy: (seats: object) => ({ ...seats }),
  },
  {
    title: "a Set",
    most: 20_000,
    wire: (size) => ["Set", ...each(size, (seat) => [keyOf(seat)])],
    // One is deleted, and another added.
    edit: (size, seat, price) => [[[0, 1 + seat], [2 + seat, size - 1 - seat], [`${price}`]]],
    hasPrice: (seats: Set<string>, _, price) => seats.has(`${price}`),
    copy: (seats: Set<string>) => new Set(seats),
  },
  {
    title: "an array",
    most: 20_000,
    wire: (size) => ["Array", ...each(size, () => [["Object", "price", 0]])],
    edit: (size, seat, price) => around(1 + size, 1 + seat, [1 + seat, repricing(price)]),
    hasPrice: (seats: Seat[], seat, price) => seats[seat].price === price,
    copy: (seats: Seat[]) => [...seats],
  },
];

/** The library's client on a socket that this process feeds, so that only its own work is timed. */
async function follower({ wire, edit, hasPrice }: Row, size: number) {
  const socket = Object.assign(new EventTarget(), { readyState: 1, send() {}, close() {} });
  const receive = (...frame: unknown[]): boolean =>
    socket.dispatchEvent(new MessageEvent("message", { data: `\x1e${JSON.stringify(frame)}` }));
  const client = connect<{ options: { sync: ["seats"] }; prototype: { seats: never } }>("/", {
    through: { fetch: () => ({ webSocket: Object.assign(socket, { accept() {} }) }) },
  });
  await new Promise(setImmediate);
  receive("state", ["Object", "seats", wire(size)]);
  await client.ready;
  let price = 0;
  return {
    client,
    async run(count: number): Promise<void> {
      for (let done = 0; done < count; done++) {
        const seat = (++price * 7919) % size;
        receive("patch", [
          [0, 2],
          [2, ...edit(size, seat, price)],
        ]);
        assert(hasPrice(client.state.seats, seat, price), "A client's state is not the room's");
      }
    },
  };
}

/** What a patch of one seat costs a client, by the size of the field. */
export async function replica(): Promise<string> {
  // No workerd takes part, so there is none to profile.
  if (profiled !== undefined) return "";
  const rows: string[][] = [];
  for (const row of chosen(ROWS)) {
    progress(row.title);
    const [few, many] = [await follower(row, FEW), await follower(row, row.most)];
    const copier: Contender = {
      async run(count) {
        const { seats } = many.client.state;
        for (let done = 0; done < count; done++) assert.notEqual(row.copy(seats), seats);
      },
    };
    const [small, large, copy] = await race(undefined as never, [few, many, copier]);
    for (const { client } of [few, many]) client.close();
    rows.push([
      `${row.title} of ${number(row.most)}`,
      time(large),
      time(small),
      ratio(large / small),
      ratio(large / copy),
    ]);
  }
  return table(["one seat changes in", "time", "with 500", "against 500", "against a copy"], rows);
}
