import { setTimeout as sleep } from "node:timers/promises";
import { expect, it } from "vitest";
import { startVaults } from "./vaults.js";

it("moves 200 MB out and in with a heap of 128 MB", async () => {
  const { call, kill, start } = await startVaults();
  for (let round = 0; round < 20; round++)
    await call("from/fill", { items: 5000, users: 500, rows: 500, size: 10_000 });
  expect(await call("from/copyTo/to")).toBeGreaterThan(200e6);
  await kill();
  await start();
  expect(await call("to/counts")).toEqual({
    title: "Filled",
    items: 100_000,
    users: 10_000,
    rows: 10_000,
  });
});

it("leaves all of an import or none, wherever a kill falls", async () => {
  const { call, kill, start } = await startVaults();
  await call("new/fill", { items: 5000, users: 30_000, rows: 30_000, title: "New" });
  await call("old/fill", { items: 1, users: 2, rows: 3, title: "Old" });
  const both = [await call("old/counts"), await call("new/counts")];
  const began = performance.now();
  await call("new/copyTo/timed");
  const ms = performance.now() - began;
  for (const share of [0.3, 0.5, 0.7, 0.85, 1]) {
    await call("old/copyTo/target");
    const copying = call("new/copyTo/target").catch(() => {});
    await sleep(ms * share);
    await kill();
    await copying;
    await start();
    expect(both).toContainEqual(await call("target/counts"));
  }
});

it("tells a class that has not opted in what to do", async () => {
  const { url } = await startVaults();
  const init = { method: "POST", headers: { "Hyper-Admin": "1" }, body: "{}" };
  const response = await fetch(`${url}/admin/api/overview?namespace=closed&name=a`, init);
  expect([response.status, await response.text()]).toEqual([
    403,
    expect.stringContaining("enableAdmin(this)"),
  ]);
});
