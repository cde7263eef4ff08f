import { expect, it } from "vitest";
import { isPublisher, shopperOf } from "../../examples/cart/auth.js";
import { Cart } from "../../examples/cart/cart.js";
import { migrations } from "../../examples/cart/tables.js";
import { HOUR, setClock, spawnWithClock, stopClock } from "../schedule/support.js";
import { failure } from "../support/objects.js";

const DAY = 24 * HOUR;
const ANNS = { budget: 1000 };

/** There are no rooms here. test/e2e/cart.test.ts has them. */
class QuietCart extends Cart {
  override async announce() {}
}

const tablesOf = ({ onDisk }) =>
  onDisk((storage) =>
    [...storage.sql.exec("select name from sqlite_master where type = 'table' order by name")]
      .map(({ name }) => name)
      .filter((name) => !name.startsWith("_cf_")),
  );

stopClock();

it("deletes a cart after seven idle days, counted from its last use", async () => {
  const cart = spawnWithClock(QuietCart);
  await cart.stub.$init(ANNS);
  expect(await cart.alarm()).toBe(7 * DAY);
  setClock(DAY);
  await cart.stub.add("duck", 1);
  await cart.stub.$once("a").checkOut();
  await cart.ringAt(7 * DAY);
  expect(await cart.alarm()).toBe(8 * DAY);
  expect((await cart.stub.read()).orders).toHaveLength(1);

  await cart.ringAt(14 * DAY - 1);
  expect(await tablesOf(cart)).toEqual(["__drizzle_migrations", "items", "orders"]);
  await cart.ringAt(14 * DAY);
  expect((await failure(cart.stub.read())).code).toBe("NOT_CREATED");
  expect([await tablesOf(cart), (await cart.rows()).size, await cart.alarm()]).toEqual([
    [],
    0,
    null,
  ]);
});

it("creates a deleted cart anew, even before it is evicted", async () => {
  const { stub, ringAt } = spawnWithClock(QuietCart);
  await stub.$init(ANNS).add("duck", 1);
  await ringAt(7 * DAY);
  const cart = await stub.$init(ANNS).add("soap", 1);
  expect(cart).toMatchObject({ version: 1, items: [{ sku: "soap" }] });
});

it("gives an older cart the migrations that it lacks", async () => {
  const cart = spawnWithClock(QuietCart);
  await cart.stub.$init(ANNS).add("duck", 1);
  await cart.onDisk(({ sql }) => {
    sql.exec("drop table orders");
    sql.exec(
      "delete from __drizzle_migrations where created_at = ?",
      migrations.journal.entries[1].when,
    );
  });
  expect(await cart.stub.checkOut()).toMatchObject({ number: 1, total: 450 });
});

it.each([undefined, "", "undefined"])("refuses the token %j while it has no secrets", (token) => {
  for (const env of [{}, { SHOPPERS: '{"ann":""}', PUBLISH_TOKEN: "" }] as any[]) {
    expect([shopperOf(env, token), isPublisher(env, token)]).toEqual([undefined, false]);
  }
});
