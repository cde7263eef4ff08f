import { RpcTarget } from "cloudflare:workers";
import { Decimal } from "decimal.js";
import { HyperMap, registerClass } from "hyper-durable";
import { HyperRoom } from "hyper-durable/room";
import { Scheduler } from "hyper-durable/schedule";
import { describe, expect, it } from "vitest";
import { loggedErrors, spawnRoom, until } from "../room/support.js";
import { BACKENDS, failure } from "../support/objects.js";
import { Open, settled, spawnOpen } from "../support/open.js";

class Tally {
  #marks: unknown[];
  constructor(...marks) {
    this.#marks = marks;
  }
  get marks() {
    return this.#marks;
  }
}

const tally = { name: "Tally", encode: (one) => one.marks, decode: (marks) => new Tally(...marks) };
registerClass(Tally, tally);
registerClass(URL, { name: "URL", encode: String, decode: (href) => new URL(href) });
registerClass(Decimal, { name: "Decimal", encode: String, decode: (text) => new Decimal(text) });

class Stranger {}

class Till extends Open {
  static options = { pageBytes: 512 };
  value: any = null;
  jobs = new Scheduler(this);
  echo(value) {
    return value;
  }
  add(amount) {
    this.value = amount.plus(this.value ?? 0);
    return this.value;
  }
  strange() {
    this.value = "ran";
    return { list: [new Stranger()] };
  }
}

const price = new Decimal("0.1");

describe.each(BACKENDS)("an instance of a registered class on %s", (backend) => {
  it.each([
    ["alone", price],
    ["deep in a value", { a: [new Map([[price, new Set([new URL("https://a.test/b")])]])] }],
    ["in pages", Array.from({ length: 200 }, (_, at) => ({ price: new Decimal(at) }))],
  ])("is sent and stored %s", async (_, value) => {
    const { stub, evict } = spawnOpen(Till, backend);
    expect(await stub.echo(value)).toStrictEqual(value);
    await stub.setValue(value);
    await evict();
    expect(await stub.value).toStrictEqual(value);
  });

  it.each([1, 300])("stores a change among %i private items", async (length) => {
    const { stub, call, evict } = spawnOpen(Till, backend);
    await stub.setValue([new Tally(...Array(length).fill(price))]);
    for (const mark of ["a", "b"]) {
      await call((self) => self.value[0].marks.push(mark));
      await evict();
    }
    expect((await stub.value)[0].marks).toStrictEqual([...Array(length).fill(price), "a", "b"]);
  });

  it("passes through a job, a batch and a receipt", async () => {
    const { stub, call, evict } = spawnOpen(Till, backend);
    expect(await stub.$once("key").add(price)).toStrictEqual(price);
    await evict();
    expect(await stub.$once("key").add(price)).toStrictEqual(price);
    expect((await failure(stub.$once("key").add(new Decimal(2)))).code).toBe("KEY_REUSED");
    expect(String(await stub.$batch((b) => [b.add(price), b.value]))).toBe("0.2,0.2");
    await call((self) => self.jobs.set("add", { in: 1 }, "add", price));
    await until(async () => expect(String(await stub.value)).toBe("0.3"));
  });

  it("moves only an object that stores one to format 2", async () => {
    const { stub, rows } = spawnOpen(Till, backend);
    await stub.setValue(1);
    await stub.echo(price);
    expect((await rows()).get("__hyper:meta").format).toBe(1);
    await stub.setValue(price);
    expect((await rows()).get("__hyper:meta").format).toBe(2);
  });

  it("is never mixed up with plain data that looks like its stored form", async () => {
    const { stub, rows, evict } = spawnOpen(Till, backend);
    await stub.setValue([price]);
    const row = (await rows()).get("value");
    for (const value of [row, row.value, [row.value[0], price]]) {
      expect(await stub.echo(value)).toStrictEqual(value);
      await stub.setValue(value);
      await evict();
      expect(await stub.value).toStrictEqual(value);
    }
  });

  it.each([
    ["names an unknown class", ["class:Gone", "1"], /Till.value.*"Gone".*registerClass/],
    ["does not decode", ["class:Decimal", "abc"], /Till.value.*decode of Decimal threw/],
  ])("fails its field alone, and stays, if it %s", async (_, stored, message) => {
    const { stub, rows, onDisk } = spawnOpen(Till, backend);
    await stub.setValue(price);
    const row = (await rows()).get("value");
    row.value.splice(1, 2, ...stored);
    await onDisk((storage) => storage.put("value", row));
    const error = await failure(stub.value);
    expect([error.code, error.message]).toEqual(["UNKNOWN_CLASS", expect.stringMatching(message)]);
    await stub.setOther(1);
    expect((await rows()).get("value")).toEqual(row);
  });
});

it("stores instances in HyperMap entries", async () => {
  const { call, woken } = spawnOpen(Till);
  await call((self) => {
    self.value = new HyperMap([["a", { tally: new Tally(1) }]]);
  });
  await woken((self) => self.value.get("a").tally.marks.push(price));
  expect(await woken((self) => self.value.get("a").tally.marks)).toStrictEqual([1, price]);
});

it("rolls back by replacing the instances that changed, and keeps the others", async () => {
  const { stub, call, woken } = spawnOpen(Till);
  await stub.setValue([new Tally(1), new Tally(2)]);
  const kept = await call(async (self) => {
    const held = [...self.value];
    await self
      .transaction(() => {
        held[0].marks.push("undone");
        throw new Error("No");
      })
      .catch(() => {});
    return self.value.map((one, at) => [one === held[at], one.marks]);
  });
  expect(kept).toEqual([
    [false, [1]],
    [true, [2]],
  ]);
  expect(await woken((self) => self.value[0].marks)).toEqual([1]);
});

it("refuses any other class, and a subclass, with the path", async () => {
  class Score extends Tally {}
  const { stub, call } = spawnOpen(Till);
  const field = await failure(
    call((self) => {
      self.value = { best: new Score() };
    }),
  );
  expect(field.message).toMatch(/Till.value.best.*Score.*registerClass/s);
  const argument = await failure(stub.echo([new Score()]));
  expect(argument.message).toMatch(/echo's arguments\[0]\[0].*Score.*registerClass/);
  const result = await failure(stub.strange());
  expect(result.message).toMatch(/strange\(\).list\[0].*Stranger.*has run.*registerClass/);
  expect([argument.code, result.code, await stub.value]).toEqual([
    "BAD_REQUEST",
    "UNSENDABLE",
    "ran",
  ]);
});

it("leaves an RpcTarget and a callback to the platform, which takes no instance", async () => {
  class Quote extends RpcTarget {
    price() {
      return price;
    }
    text() {
      return String(price);
    }
  }
  const { stub, call } = spawnOpen(
    class extends Till {
      tell(listener) {
        return listener(price).then(() => {});
      }
    },
  );
  using quote = await call(() => new Quote());
  await expect(settled(quote.price())).rejects.toThrow(/Could not serialize object of type/);
  expect(await quote.text()).toBe("0.1");
  expect((await failure(stub.tell(() => {}))).message).toMatch(/Could not serialize/);
});

it("refuses two classes under one name, but takes a class that was reloaded", async () => {
  const refused = expect.objectContaining({ code: "BAD_CONFIG" });
  expect(() => registerClass(Stranger, tally)).toThrow(refused);
  expect(() => registerClass(Tally, { ...tally, name: "Other" })).toThrow(refused);
  expect(() => registerClass(Date, { ...tally, name: "Date" })).toThrow(refused);
  const load = () => {
    class Hot {}
    registerClass(Hot, { name: "Hot", encode: () => 0, decode: () => new Hot() });
    return Hot;
  };
  const [Old, New] = [load(), load()];
  expect(await spawnOpen(Till).stub.echo(new Old())).toBeInstanceOf(New);
});

it("carries instances in a room's calls and live state", async () => {
  class Table extends HyperRoom<any> {
    static options = { sync: ["pot", "tally"], callable: ["bet", "strange"] };
    pot = new Decimal(0);
    tally = new Tally();
    bet(amount) {
      this.pot = this.pot.plus(amount);
      return this.tally.marks.push(amount) && amount.neg();
    }
    strange() {
      return [new Stranger()];
    }
  }
  loggedErrors();
  const room = await spawnRoom(Table).ready();
  expect(await room.call.bet(price)).toStrictEqual(price.neg());
  expect([room.state.pot, room.state.tally.marks]).toStrictEqual([price, [price]]);
  expect(await failure(room.call.strange())).toMatchObject({
    code: "UNSENDABLE",
    message: expect.stringMatching(/strange\(\)\[0].*has run/),
  });
});
