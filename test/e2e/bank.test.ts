import fc from "fast-check";
import { expect, it, onTestFinished } from "vitest";
import { startWorkerd } from "../support/workerd.js";

const NAMES = [..."abcdefghijkl"];

const account = fc.constantFrom(...NAMES);
const step = fc.oneof(
  {
    weight: 24,
    arbitrary: fc.tuple(fc.constant("pay"), account, account, fc.integer({ min: 1, max: 50 })),
  },
  { weight: 1, arbitrary: fc.tuple(fc.constant("crash"), account) },
);

it.each(["2026-12-01", "2024-04-03"])(
  "keeps the total, applies each transfer once and in order, through crashes and kills (%s)",
  async (compatibilityDate) => {
    const server = await startWorkerd({
      main: "test/e2e/bank-worker.ts",
      objects: { ACCOUNT: "Account" },
      compatibilityDate,
    });
    onTestFinished(server.dispose);
    const call = async (...body) => {
      const response = await fetch(server.url, { method: "POST", body: JSON.stringify(body) });
      if (!response.ok) throw new Error(await response.text());
      return await response.json();
    };

    const steps = fc.sample(step, { seed: 20_261_224, numRuns: 1200, unbiased: true });
    const killAfter = fc.sample(fc.integer({ min: 40, max: 140 }), {
      seed: 7,
      numRuns: 30,
      unbiased: true,
    });
    const acknowledged = [];
    let [next, kills] = [0, 0];
    while (next < steps.length) {
      const killAt = next + killAfter[kills++];
      let killed;
      const load = async () => {
        while (!killed && next < steps.length) {
          const [method, name, to, amount] = steps[next];
          const id = `${next++}`;
          if (next >= killAt) killed = server.kill();
          await call(name, method, to, id, amount).then(
            () => acknowledged.push(id),
            () => {},
          );
        }
      };
      await Promise.all(Array.from({ length: 12 }, load));
      await (killed ?? server.kill());
      await server.start();
    }
    expect([kills > 8, acknowledged.length > 700]).toEqual([true, true]);

    const audit = async () =>
      Object.fromEntries(
        await Promise.all(NAMES.map(async (name) => [name, await call(name, "audit")])),
      );
    const waiting = async () => Object.values<any>(await audit()).flatMap((one) => one.waiting);
    await expect.poll(waiting, { timeout: 60_000, interval: 200 }).toEqual([]);
    const books = await audit();

    const all = Object.values<any>(books);
    expect(all.reduce((sum, { balance }) => sum + balance, 0)).toBe(1000 * NAMES.length);
    const made = new Set(all.flatMap(({ sent }) => Object.values(sent).flat()));
    expect(acknowledged.filter((id) => !made.has(id))).toEqual([]);
    const isTaken = (id) => steps[id][3] % 7 !== 0;
    for (const from of NAMES) {
      const { sent, replies } = books[from];
      for (const to of NAMES)
        expect(books[to].received[from] ?? []).toEqual((sent[to] ?? []).filter(isTaken));
      const ids = Object.values<string[]>(sent).flat();
      expect(replies).toEqual(Object.fromEntries(ids.map((id) => [id, [isTaken(id)]])));
    }
  },
);

it("resumes after a kill with nobody calling", async () => {
  const server = await startWorkerd({
    main: "test/e2e/bank-worker.ts",
    objects: { ACCOUNT: "Account" },
  });
  onTestFinished(server.dispose);
  await fetch(server.url, { method: "POST", body: JSON.stringify(["a", "payInTrouble", "b"]) });
  await expect.poll(server.output, { timeout: 20_000 }).toContain("stuck");
  await server.kill();
  await server.start();
  await expect.poll(server.output, { timeout: 20_000 }).toContain("replied trouble.");
});
