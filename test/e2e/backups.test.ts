import { expect, it, onTestFinished } from "vitest";
import { sourceOf } from "../releases/releases.js";
import { startWorkerd } from "../support/workerd.js";

// The pool's runtime stores no row over 2.2 MB.

async function start(alias?) {
  const server = await startWorkerd({
    main: "test/e2e/backups-worker.ts",
    objects: { STORE: "Store" },
    v8Flags: ["--max-old-space-size=128"],
    alias,
  });
  onTestFinished(server.dispose);
  async function post(path, body = "null") {
    const response = await fetch(`${server.url}/${path}`, { method: "POST", body });
    if (!response.ok) throw new Error(server.output().slice(-2000));
    return await response.text();
  }
  const call = async (path, input?) => JSON.parse(await post(path, JSON.stringify(input)));
  return { ...server, post, call };
}

it.each([
  ["Row", [3_000_000, 0, 3]],
  ["Row", [8_100_000, 0, 3]],
  ["Row", [2_700_000, 2_700_000, 2_700_000]],
  ["Key", [8_100_000]],
  ["Key", Array(2000).fill(3000)],
])("carries a %s full of control characters, case %#", async (kind, lengths) => {
  const server = await start();
  await server.call(`from/put${kind}`, lengths);
  await server.post("to/import", await server.post("from/export"));
  await server.kill();
  await server.start();
  expect(await server.call(`to/has${kind}`, lengths)).toBe(true);
});

it("writes long texts so that release bdf3dc5 reads all that it could write, and any row", async () => {
  const [today, released] = [await start(), await start({ "hyper-durable": sourceOf("bdf3dc5") })];
  const [row, key] = [[6_000_000, 0, 3], [2_700_000]];
  await today.call("from/putRow", row);
  await today.call("from/putKey", key);
  await released.post("to/import", await today.post("from/export"));
  expect(await released.call("to/hasRow", row)).toBe(true);
  expect(await released.call("to/hasKey", key)).toBe(true);
});

it("leaves a facet out of an export and an import, and exports one by itself", async () => {
  const { call, post } = await start();
  await call("a/rename", "Parent");
  await call("a/renameFacet", "Before");
  const file = await post("a/export");
  expect(JSON.parse(file.split("\n")[0]).omits).toContain("facets");
  expect(file).not.toContain("Before");
  await call("a/rename", "Later");
  await call("a/renameFacet", "After");
  await post("a/import", file);
  expect(await call("a/titles")).toEqual(["Parent", "After"]);
  await post("b/import", await call("a/exportFacet"));
  expect(await call("b/titles")).toEqual(["After", "Empty"]);
});
