import { resolve } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { startWorkerd } from "../support/workerd.js";

const SEATS = 40_000;
const version = (name) => ({ "ticket-classes": resolve(`test/e2e/tickets/${name}.ts`) });
const range = (from, count) => Array.from({ length: count }, (_, at) => `${from + at}`);

it("expires each hold and applies each payment once, across a deploy and a kill in its migration", async () => {
  const server = await startWorkerd({
    main: "test/e2e/tickets/worker.ts",
    objects: { SHOW: "Show", LEDGER: "Ledger" },
    alias: version("v1"),
  });
  onTestFinished(server.dispose);
  const send = async (order) => {
    const body = JSON.stringify({ args: [], ...order });
    return await (await fetch(server.url, { method: "POST", body })).json();
  };
  const call = (method, ...args) => send({ method, args });
  const pay = (seat) => send({ method: "pay", args: [seat], once: `webhook ${seat}` });

  for (let from = 0; from < SEATS; from += 5000) await call("build", from, 5000);
  const [held, paid] = [range(100, 20), range(200, 20)];
  for (const seat of paid.slice(0, 10)) await pay(seat);
  const expiry = Date.now() + 8000;
  for (const seat of held) await call("hold", seat, expiry);

  await server.deploy(version("v2"));
  const cutOff = call("books").catch(() => "cut off");
  await expect.poll(server.output, { timeout: 30_000, interval: 2 }).toContain("converting");
  await server.kill();
  expect(await cutOff).toBe("cut off");
  await server.start();

  for (const seat of paid) expect(await pay(seat)).toBe(`paid ${seat}`);
  const inCents = (seats) => seats.map((seat) => [seat, 500]);
  await expect
    .poll(() => call("books"), { timeout: 60_000, interval: 200 })
    .toEqual([500 * paid.length, inCents(held), 0]);
  expect(await send({ binding: "LEDGER", method: "all" })).toEqual(inCents(paid));
  let seats = 0;
  for (const digit of range(0, 10)) {
    const [count, kinds] = await call("kindsOfSeat", digit);
    expect(kinds).toEqual(['{"cents":500}']);
    seats += count;
  }
  expect(seats).toBe(SEATS);
});
