import { createRequire } from "node:module";
import { expect, it, onTestFinished } from "vitest";
import { startWorkerd } from "../support/workerd.js";
import { literal } from "./literal.js";
import { Price, priced } from "./price.js";
import { LATER_RELEASES, sourceOf } from "./releases.js";

const { resolve } = createRequire(import.meta.url);

const FILLED = literal({
  ...priced(),
  offers: new Map([["tea", new Price(3)]]),
  args: [[new Price(4)]],
});

it.each(LATER_RELEASES)(
  "inspects, exports and imports between release %s and today, both ways",
  async (release) => {
    const source = sourceOf(release);
    const releasedCaller = { "calling-library": source, "calling-admin": `${source}/admin` };
    const releasedObject = {
      "calling-library": resolve("hyper-durable"),
      "calling-admin": resolve("hyper-durable/admin"),
      "hyper-durable": source,
    };
    const start = async (alias) => {
      const main = "test/releases/admin-worker.ts";
      const server = await startWorkerd({ main, objects: { SHOP: "Shop" }, alias });
      onTestFinished(server.dispose);
      return async (path, body = "{}") => {
        const headers = { "Hyper-Admin": "1" };
        return (await fetch(`${server.url}/${path}`, { method: "POST", headers, body })).text();
      };
    };
    const [today, released] = [await start(releasedCaller), await start(releasedObject)];

    for (const [from, to] of [
      [today, released],
      [released, today],
    ]) {
      expect(await from("original/fill")).toBe(FILLED);
      expect(await to("copy/import", await from("original/export"))).toBe(FILLED);
      expect(await to("admin/api/overview?namespace=shops&name=copy")).toContain("offers");
    }
  },
);

it("refuses to drop or postpone jobs in an object of bdf3dc5, which would run them", async () => {
  const alias = {
    "calling-library": resolve("hyper-durable"),
    "calling-admin": resolve("hyper-durable/admin"),
    "hyper-durable": sourceOf("bdf3dc5"),
  };
  const main = "test/releases/admin-worker.ts";
  const server = await startWorkerd({ main, objects: { SHOP: "Shop" }, alias });
  onTestFinished(server.dispose);
  const post = async (path, body = "{}") => {
    const headers = { "Hyper-Admin": "1" };
    return (await fetch(`${server.url}/${path}`, { method: "POST", headers, body })).text();
  };
  await post("original/fill");
  const [file, before] = [await post("original/export"), await post("copy/read")];
  const route = "admin/api/import?namespace=shops&name=copy&replace=true&overdueJobs=";
  for (const choice of ["drop", "postpone"]) {
    expect(await post(route + choice, file)).toContain("too old to drop or postpone");
    expect(await post("copy/read")).toBe(before);
  }
  await post(`${route}run`, file);
  expect(await post("copy/read")).toBe(FILLED);
});
