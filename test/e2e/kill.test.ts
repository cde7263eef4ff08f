import { expect, it, onTestFinished } from "vitest";
import { startWorkerd } from "../support/workerd.js";

const WAYS = [
  "typed/pay",
  "raw/pay",
  "typed/payLater",
  "raw/payLater",
  "typed/payAndFail",
  "raw/payAndFail",
  "once/pay",
];

it.each([
  ["SQLITE", "2026-12-01", [...WAYS, "typed/payAcrossIo"]],
  ["SQLITE", "2024-04-03", [...WAYS, "typed/payAcrossIo"]],
  ["KEY_VALUE", "2026-12-01", WAYS],
])(
  "a kill under load loses no acknowledged call and halves none (%s, %s)",
  async (binding, compatibilityDate, ways) => {
    const server = await startWorkerd({
      main: "test/e2e/ledger-worker.ts",
      objects: { SQLITE: "SqliteLedger" },
      keyValueObjects: { KEY_VALUE: "Ledger" },
      compatibilityDate,
    });
    onTestFinished(server.dispose);
    const send = async (path) => {
      const response = await fetch(`${server.url}/${binding}/${path}`);
      const body = await response.json();
      if (!response.ok) throw new Error(body);
      return body;
    };

    const acknowledged = [];
    let sent = 0;
    for (const calls of [40, 75, 110, 55]) {
      const killAt = acknowledged.length + calls;
      const cutOff = [];
      let killed;
      const load = async (way) => {
        for (let left = 500; left > 0 && !killed; left--) {
          const id = `payment-${sent++}`;
          try {
            await send(`${way}/${id}`);
            if (acknowledged.push(id) >= killAt) killed ??= server.kill();
          } catch (error) {
            if (!killed) throw error;
            if (way.startsWith("once")) cutOff.push(id);
          }
        }
      };
      await Promise.all([...ways, ...ways].map(load));
      await killed;
      await server.start();
      // Nobody knows whether these ran, so they are sent again.
      for (const id of cutOff) await send(`once/pay/${id}`);
      acknowledged.push(...cutOff);

      const { total, payments, seen, mirror } = await send("typed/audit");
      const stored = new Set(payments);
      expect(acknowledged.filter((id) => !stored.has(id))).toEqual([]);
      expect([payments.length, stored.size, seen, mirror]).toEqual([total, total, total, total]);
    }
    expect(acknowledged.length).toBeGreaterThanOrEqual(280);
  },
);

// The library tells an inner call from a new one by this: the runtime starts no call while a chain
// of microtasks is alive. A raw call that was taken for an inner one would not hear of its failure.
it("gives each of many raw calls that arrive together a commit of its own", async () => {
  const server = await startWorkerd({
    main: "test/e2e/ledger-worker.ts",
    objects: { SQLITE: "SqliteLedger" },
  });
  onTestFinished(server.dispose);
  const get = async (path) => (await fetch(`${server.url}/SQLITE/${path}`)).json();
  expect(await get("burst")).toEqual(Array(250).fill(["fulfilled", "rejected"]).flat());
  expect((await get("typed/audit")).total).toBe(250);
});

it("lets no message get ahead of an assignment", async () => {
  const objects = { PAYER: "Payer", WITNESS: "Witness" };
  const server = await startWorkerd({ main: "test/e2e/messages-worker.ts", objects });
  onTestFinished(server.dispose);
  const read = async () => (await fetch(`${server.url}/read`)).json();
  await read();
  for (const [method, heard] of [
    ["assign", "id 1"],
    ["assign", "id 2"],
    ["setEntry", "entry"],
  ]) {
    fetch(`${server.url}/${method}`).catch(() => {});
    await expect.poll(server.output, { timeout: 20_000 }).toContain(`heard ${heard}.`);
    await server.kill();
    await server.start();
  }
  expect(await read()).toEqual([2, 1]);
});
