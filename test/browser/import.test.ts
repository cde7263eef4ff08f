import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import type { Browser, Page } from "playwright-core";
import { afterAll, beforeAll, expect, it, onTestFinished } from "vitest";
import { startWorkerd, type Workerd } from "../support/workerd.js";
import { launchChromium } from "./chromium.js";

const DAY = 24 * 3600_000;

let browser: Browser;
let server: Workerd;
beforeAll(async () => {
  browser = await launchChromium();
  server = await startWorkerd({
    main: "test/browser/import-worker.ts",
    objects: { CARTS: "Cart", FEEDS: "Feed", TILLS: "Till", VENUE: "Venue", TALLIES: "Tally" },
    keyValueObjects: { PLANNERS: "Planner" },
  });
});
afterAll(() => Promise.all([browser?.close(), server?.dispose()]));

const post = (path, body) =>
  fetch(`${server.url}/${path}`, { method: "POST", headers: { "Hyper-Admin": "1" }, body });
const call = async (...input): Promise<any> => (await post("call", JSON.stringify(input))).json();
const exportOf = async (namespace, name) =>
  (await post(`admin/api/export?${new URLSearchParams({ namespace, name })}`, "{}")).text();

async function fillCart(name, ...skus) {
  await call("CARTS", name, "$init", { budget: 1000 });
  for (const sku of skus) await call("CARTS", name, "add", sku, 1);
  await expect.poll(() => call("CARTS", name, "jobNames")).toEqual(["expire"]);
}

/** The file as it would be had it been made that much earlier. */
function aged(file: string, ms: number) {
  const lines = file.trim().split("\n").slice(0, -1);
  const body = `${lines.join("\n")}\n`
    .replace(/(?<=time:000|"at":|"due":)\d{13}/g, (time) => `${Number(time) - ms}`)
    .replace(/(?<="at":")[^"]+/g, (date) => new Date(Date.parse(date) - ms).toISOString());
  const sha256 = createHash("sha256").update(body).digest("hex");
  return `${body}${JSON.stringify({ type: "end", lines: lines.length, sha256 })}\n`;
}

async function visit(name, namespace = "CARTS") {
  const page = await browser.newPage({ timezoneId: "UTC", locale: "en-US" });
  const [faults, imports]: unknown[][] = [[], []];
  page.on("pageerror", (error) => faults.push(error));
  page.on("request", (asked) => asked.url().includes("api/import") && imports.push(asked.url()));
  onTestFinished(async () => {
    await page.close();
    expect(faults).toEqual([]);
  });
  await page.goto(`${server.url}/admin/`);
  await page.getByLabel("Namespace").selectOption(namespace);
  await page.getByLabel("Name or id").fill(name);
  await page.keyboard.press("Enter");
  return { page, imports };
}

const press = (page: Page, name) => page.getByRole("button", { name, exact: true }).click();
const confirm = (page: Page) => press(page, "Replace all data");
const sees = (page: Page, text) => page.getByText(text).first().waitFor();

async function choose(page: Page, contents) {
  const [chooser] = await Promise.all([page.waitForEvent("filechooser"), press(page, "Import…")]);
  await chooser.setFiles({
    name: "a.jsonl",
    mimeType: "text/plain",
    buffer: Buffer.from(contents),
  });
}

/** The comparison's rows, by their first cell. */
async function compared(page: Page) {
  const table = page.getByRole("dialog").getByRole("table").first();
  await table.waitFor();
  const rows = (await table.locator("tbody tr").allInnerTexts()).map((row) => row.split("\t"));
  return Object.fromEntries(rows.map(([label, ...cells]) => [label, cells]));
}

it("refuses what is no whole export, and sends none of it", async () => {
  await fillCart("ann/refuses", "duck");
  const file = await exportOf("CARTS", "ann/refuses");
  const { page, imports } = await visit("ann/refuses");
  for (const [contents, problem] of [
    ["", "the file is empty"],
    [readFileSync("docs/inspector.png"), "the file is not text"],
    ['{"a": 1}\n', "line 1 is not the header"],
    [file.slice(0, -100), "the file is cut short"],
    [file.replace(/\n.*/, ""), "the file is damaged"],
  ]) {
    await choose(page, contents);
    await sees(page, problem);
    expect(await page.getByText("Replace all data").count()).toBe(0);
    await press(page, "Close");
  }
  expect(imports).toEqual([]);
});

it("compares, saves the present data, and makes a copy that belongs to its own name", async () => {
  await fillCart("ann/first", "duck", "soap");
  await fillCart("bob/second", "towel");
  const file = await exportOf("CARTS", "ann/first");
  const { page } = await visit("bob/second");
  await choose(page, Buffer.from(`\ufeff${file}`, "utf16le"));
  expect(await compared(page)).toEqual({
    class: ["Cart", "Cart"],
    object: ["ann/first", "bob/second"],
    date: [expect.stringContaining(`${new Date().getUTCFullYear()}`), "now"],
    fields: ["4", "4"],
    // Two of each are Drizzle's.
    "table rows": ["4", "3"],
    jobs: ["1", "1"],
  });
  const [saved] = await Promise.all([
    page.waitForEvent("download"),
    press(page, "Download its present data first"),
  ]);
  expect(readFileSync(await saved.path(), "utf8")).toContain("towel");
  await confirm(page);
  await sees(page, "Imported a.jsonl");

  const before = await call("FEEDS", "feed-0", "events");
  expect(await call("CARTS", "bob/second", "add", "duck", 1)).toMatchObject({ id: "second" });
  await expect
    .poll(() => call("FEEDS", "feed-0", "events"))
    .toEqual([...before, "bob second second"]);
});

it("keeps the first owner out of a copy that was imported by its id", async () => {
  await fillCart("ann/named", "duck");
  const file = await exportOf("CARTS", "ann/named");
  const { id } = JSON.parse((await exportOf("CARTS", "bob/unnamed")).split("\n")[0]);
  await server.kill();
  await server.start();
  expect((await post(`admin/api/import?namespace=CARTS&id=${id}`, file)).status).toBe(200);
  expect(await (await post(`admin/api/export?namespace=CARTS&id=${id}`, "{}")).text()).not.toMatch(
    /"ann"|"named"/,
  );
});

it.each([
  ["another class", "The file is of the class Till", () => exportOf("TILLS", "other")],
  ["an empty export", "The file holds no data", () => exportOf("CARTS", "ann/mistyped")],
])("needs a second yes for %s", async (name, doubt, fileOf) => {
  await fillCart(`ann/${name}`, "duck");
  const { page, imports } = await visit(`ann/${name}`);
  await choose(page, await fileOf());
  await sees(page, doubt);
  await confirm(page);
  await sees(page, "if this is the right file");
  expect(imports).toEqual([]);
  await page.getByLabel("Yes, import it all the same").check();
  await confirm(page);
  await sees(page, "Imported a.jsonl");
  expect(await exportOf("CARTS", `ann/${name}`)).not.toContain("duck");
});

it.each([
  ["Postpone", ["expire"]],
  ["Drop", []],
  ["Run at once", expect.stringContaining("$init")],
])("lists an overdue expiry, and asks: %s", async (choice, jobs) => {
  await fillCart(`ann/${choice}`, "duck");
  const file = aged(await exportOf("CARTS", `ann/${choice}`), 8 * DAY);
  const { page, imports } = await visit(`ann/${choice}`);
  await choose(page, file);
  const overdue = page.getByLabel("Overdue jobs");
  expect(await overdue.locator("tbody").innerText()).toMatch(/^expire\tdestroy\t.*\tno\s*$/);
  await confirm(page);
  await sees(page, "Choose what happens");
  expect(imports).toEqual([]);
  await overdue.getByLabel(choice).check();
  if (process.env.SCREENSHOTS) await page.screenshot({ path: ".wrangler/inspector-import.png" });
  await confirm(page);
  await sees(page, "Imported a.jsonl");
  await expect.poll(() => call("CARTS", `ann/${choice}`, "jobNames")).toEqual(jobs);
  expect((await exportOf("CARTS", `ann/${choice}`)).includes("duck")).toBe(Array.isArray(jobs));
});

it.each([3, 500])("asks about %d jobs that come due while the dialog is open", async (count) => {
  await call("PLANNERS", `${count}`, "plan", count);
  const { page, imports } = await visit("empty", "TILLS");
  await choose(page, await exportOf("PLANNERS", `${count}`));
  expect(await compared(page)).toMatchObject({
    "items in lists, Sets and Maps": ["5,000", "0"],
    jobs: [`${count}`, "0"],
  });
  expect(await page.getByLabel("Overdue jobs").count()).toBe(0);
  await page.getByLabel("Yes, import it all the same").check();
  await page.clock.setFixedTime(Date.now() + DAY);
  await confirm(page);
  await sees(page, "A job has come due");
  const text = await page.getByLabel("Overdue jobs").innerText();
  expect([text.includes("job 2\tplan"), text.includes("And 480 more.")]).toEqual([
    true,
    count > 20,
  ]);
  expect(imports).toEqual([]);
});

it("counts the messages of a version 2 file, and reads a released version 1 file", async () => {
  await call("TILLS", "sender", "send");
  const { page } = await visit("copy", "TILLS");
  await choose(page, readFileSync("test/releases/fixtures/export-1.jsonl"));
  expect(await compared(page)).toMatchObject({ class: ["Store", "Till"], jobs: ["1", "0"] });
  await press(page, "Keep as it is");
  await choose(page, await exportOf("TILLS", "sender"));
  expect(await compared(page)).toMatchObject({ "waiting messages": ["1", "0"] });
  await sees(page, "waiting messages are delivered at once");
  await confirm(page);
  await page
    .getByLabel("Waiting messages")
    .getByRole("cell", { name: "VENUE hall" })
    .first()
    .waitFor();
});

it("needs a second yes for the defaults that a mistyped name has stored", async () => {
  await call("TALLIES", "votes", "add");
  const own = await exportOf("TALLIES", "votes");
  const { page } = await visit("votes", "TALLIES");
  await choose(page, await exportOf("TALLIES", "vtoes"));
  await sees(page, "may be its defaults");
  await confirm(page);
  await sees(page, "if this is the right file");
  await press(page, "Keep as it is");
  await choose(page, own);
  await confirm(page);
  await sees(page, "Imported a.jsonl");
  expect(await call("TALLIES", "votes", "add")).toBe(2);
});

it("keeps the object's name in sight at 360 px, with its spaces", async () => {
  await fillCart(" ann/narrow", "duck");
  const { page } = await visit("ann/narrow ");
  await page.setViewportSize({ width: 360, height: 500 });
  await choose(page, await exportOf("CARTS", " ann/narrow"));
  await sees(page, "Replace all data");
  const dialog = page.getByRole("dialog");
  expect(await dialog.innerText()).toMatch(/␣ann\/narrow\s+ann\/narrow␣/);
  expect(await dialog.evaluate((element) => element.scrollTop)).toBe(0);
  await page.getByText("Replace all data").scrollIntoViewIfNeeded();
  expect(await dialog.evaluate((element) => element.scrollTop)).toBeGreaterThan(100);
  const subject = await dialog.getByText("Cart ann/narrow␣", { exact: true }).boundingBox();
  expect(subject!.y).toBeGreaterThanOrEqual((await dialog.boundingBox())!.y);
});

it("says what failed when a gateway answers an import, or a download breaks off", async () => {
  await fillCart("ann/gateway", "duck");
  const { page } = await visit("ann/gateway");
  await choose(page, await exportOf("CARTS", "ann/gateway"));
  for (const status of [502, 200]) {
    const reply = { status, contentType: "text/html", body: "<p>Sign in</p>" };
    await page.route(/api\/import/, (route) => route.fulfill(reply), { times: 1 });
    await confirm(page);
    await sees(
      page,
      new RegExp(`^The import failed.*answered ${status}.*all of the import, or none`),
    );
  }
  await page.evaluate(() => {
    const pull = (stream) => stream.error(new TypeError("network error"));
    globalThis.fetch = async () => new Response(new ReadableStream({ pull }));
  });
  await press(page, "Download its present data first");
  await sees(page, "The export failed. The connection broke. Nothing was changed.");
});
