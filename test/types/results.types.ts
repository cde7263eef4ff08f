import { RpcTarget } from "cloudflare:workers";
import { Decimal } from "decimal.js";
import { HyperDurable, type HyperOptions, type HyperStub, registerClass } from "hyper-durable";
import type { RoomClient } from "hyper-durable/client";
import { HyperRoom } from "hyper-durable/room";
import { expectTypeOf } from "vitest";

registerClass(Decimal, {
  name: "Decimal",
  encode: (d) => d.toString(),
  decode: (text) => new Decimal(text),
});
registerClass(URL, {
  name: "URL",
  // @ts-expect-error decode gets what encode gave
  encode: (url) => url.href,
  decode: (n: number) => new URL(`${n}`),
});

class Cursor extends RpcTarget {
  next() {
    return 1;
  }
}

class Shop extends HyperDurable {
  static options: HyperOptions = {
    report: (_, { via }) => expectTypeOf(via).toExtend<string>(),
  };
  prices = { tea: new Decimal(1) };
  cursor() {
    return new Cursor();
  }
  query() {
    return { rows: [1], cursor: new Cursor() };
  }
  async *talk() {
    yield "word";
  }
}

declare const shop: HyperStub<Shop>;

expectTypeOf((await shop.prices).tea).toEqualTypeOf<Decimal>();
expectTypeOf(await shop.cursor().next()).toEqualTypeOf<number>();
expectTypeOf(await shop.query().cursor.next()).toEqualTypeOf<number>();
expectTypeOf(shop.cursor()).toExtend<Promise<unknown>>();
// @ts-expect-error a cursor has no such method
shop.cursor().previous();

using result = await shop.query();
expectTypeOf(result.rows).toEqualTypeOf<number[]>();
expectTypeOf(result.cursor).toEqualTypeOf<Rpc.Stub<Cursor>>();

for await (const word of await shop.talk()) expectTypeOf(word).toEqualTypeOf<string>();

class Relay extends HyperDurable {
  talk() {
    return shop.talk();
  }
}

declare const relay: HyperStub<Relay>;
for await (const word of await relay.talk()) expectTypeOf(word).toEqualTypeOf<string>();

class Table extends HyperRoom {
  static options = { sync: ["pot"], callable: ["bet"] } as const;
  pot = new Decimal(0);
  bet(amount: Decimal) {
    return amount;
  }
}

declare const room: RoomClient<typeof Table>;
expectTypeOf(await room.call.bet(room.state.pot)).toEqualTypeOf<Decimal>();
