import { createRequire } from "node:module";
import { expect, it, onTestFinished } from "vitest";
import { sourceOf } from "../releases/releases.js";
import { startWorkerd } from "../support/workerd.js";
import { news, open, press, unfold, visit, visitDesk } from "./operator.js";

const REMINDER = `reminder-${"r".repeat(60)}`;

async function submit(page, text) {
  await page.getByLabel("New value").fill(text);
  await press(page, "Replace the value");
}

const problem = (page) => page.getByRole("dialog").getByRole("alert").textContent();

it("refuses to set a field that has changed, even at the last moment, and shows it", async () => {
  const { page, call } = await visitDesk();
  await press(page, "Set count");
  await page.getByLabel("New value").waitFor();
  await call("ann/assign", { count: 2 });
  await submit(page, "10");
  expect(await problem(page)).toMatch(/^Nothing was set: count has changed/);
  expect(await page.getByLabel("Present value").textContent()).toBe("2");
  const interfere = (route) => call("ann/assign", { count: 3 }).then(() => route.continue());
  await page.route(/setField/, interfere, { times: 1 });
  await submit(page, "10");
  await expect.poll(() => page.getByLabel("Present value").textContent()).toBe("3");
  expect(await call("ann/read", "count")).toBe(3);
  await submit(page, "10");
  await expect.poll(() => news(page)).toBe("Set count.");
  expect(await call("ann/read", "count")).toBe(10);
});

it("warns of a change of type, at any depth, and keeps open what was open", async () => {
  const { page, call } = await visitDesk();
  await page.clock.install();
  await unfold(page, "notes");
  for (const [field, old, text, change] of [
    ["count", 1, '"1"', "count from number to string"],
    ["limits", { most: 5 }, '{"most": [5]}', "limits.most from number to Array"],
  ] as const) {
    await press(page, `Set ${field}`);
    await submit(page, text);
    expect(await problem(page)).toContain(change);
    expect(await call("ann/read", field)).toEqual(old);
    await press(page, "Replace the value");
    await expect.poll(() => news(page)).toBe(`Set ${field}.`);
    expect(await call("ann/read", field)).toEqual(JSON.parse(text));
  }
  await page.getByRole("cell", { name: "two spaces" }).waitFor();
  await page.clock.fastForward(10_000);
  expect(await news(page)).toBe("");
});

it("opens one dialog for a double click, and shows the outcome whatever is pressed", async () => {
  const { page } = await visitDesk();
  for (const name of ["Cancel hourly-sweep", "Set count"]) {
    await page.keyboard.press("Escape");
    await page.getByRole("dialog").waitFor({ state: "detached" });
    await page.getByRole("button", { name }).evaluate((button: any) => {
      button.click();
      button.click();
    });
    await page.getByRole("dialog").getByText("Desk ann").waitFor();
    expect(await page.locator("dialog").count()).toBe(1);
  }
  for (const [text, outcome] of [
    ["oops", page.getByRole("dialog").getByText("Line 1, column 1")],
    ["7", page.getByText("Set count.")],
  ] as const) {
    const held = Promise.withResolvers<any>();
    await page.route(/setField/, held.resolve, { times: 1 });
    await submit(page, text);
    const route = await held.promise;
    for (let n = 0; n < 3; n++) await page.keyboard.press("Escape");
    await route.continue();
    await outcome.waitFor();
  }
});

it("cancels only the job that it showed, and says when there was none", async () => {
  const { page, call } = await visitDesk();
  await page.getByRole("cell", { name: "every 1 h 30 min" }).waitFor();
  await press(page, `Cancel ${REMINDER}`);
  await call("ann/remind", "pay up");
  await press(page, "Cancel the job");
  expect(await problem(page)).toMatch(/^Nothing was changed: .* to run note\("pay up"\)/);
  expect(await call("ann/jobCount")).toBe(2);
  await call("ann/cancel", REMINDER);
  await press(page, "Cancel the job");
  await expect.poll(() => news(page)).toMatch(/^Nothing was cancelled: there was no job/);
});

it("opens the record that it showed after the data has moved, or says that it has gone", async () => {
  const { page, call } = await visitDesk();
  for (const label of ["queue", "people", "notes"]) await unfold(page, label);
  for (const text of ["of third", "bob", "Show all"]) await page.getByText(text).last().waitFor();
  await call("ann/moveOn");
  await (await unfold(page, "1")).getByText('"second"', { exact: true }).waitFor();
  await (await unfold(page, "tags")).getByText('"of second"', { exact: true }).waitFor();
  for (const label of ["0", "bob", "cursor"]) {
    await (await unfold(page, label)).getByText("no longer there").waitFor();
  }
  await press(page, "Show all");
  await page.getByText("That row has changed or gone").waitFor();
});

it("shows a long cell whole, with its spaces and line breaks", async () => {
  const { page } = await visitDesk();
  const cell = (await unfold(page, "notes")).getByRole("cell").last();
  expect(await cell.innerText()).toContain("two  spaces\nand a line");
  await press(page, "Show all");
  const whole = `'two  spaces\nand a line ${"x".repeat(400)} the end'`;
  await expect.poll(() => cell.innerText()).toBe(whole);
});

it("says what failed when the server is down, and whether anything changed", async () => {
  const { page, dispose } = await visitDesk();
  await page.route(/cancelJob/, (route) => route.fulfill({ status: 502 }), { times: 1 });
  await press(page, "Cancel hourly-sweep");
  await press(page, "Cancel the job");
  expect(await problem(page)).toMatch(/answered 502\. The change may or may not/);
  await dispose();
  await press(page, "Cancel the job");
  expect(await problem(page)).toMatch(
    /^Cancelling the job failed\. .* not answer.* may or may not/,
  );
  await page.keyboard.press("Escape");
  await page.getByRole("dialog").waitFor({ state: "detached" });
  await press(page, "Set count");
  await expect.poll(() => news(page)).toMatch(/^Reading the field failed.*Nothing was changed/);
  await press(page, "Refresh");
  await page.getByText(/^Opening the object failed.*Nothing was changed/).waitFor();
  expect(await page.getByLabel("Fields").count()).toBe(0);
});

it.each([360, 1100])("has every button in sight at %i px", async (width) => {
  const { page } = await visitDesk({ viewport: { width, height: 640 } });
  async function expectInSight(name) {
    for (const button of await page.getByRole("button").all()) {
      const { x, width: own } = (await button.boundingBox())!;
      expect(x >= 0 && x + own <= width, (await button.textContent())!).toBe(true);
    }
    expect(await page.evaluate("document.documentElement.scrollWidth")).toBe(width);
    const path = `.wrangler/inspector-${name}-${width}.png`;
    if (process.env.SCREENSHOTS) await page.screenshot({ path, fullPage: name === "object" });
  }
  for (const label of ["queue", "1", "notes"]) await unfold(page, label);
  await page.getByText("Show all").waitFor();
  await expectInSight("object");
  await press(page, "Set count");
  await submit(page, '"1"');
  await problem(page);
  await expectInSight("dialog");
  await page.keyboard.press("Escape");
  await open(page, "anm");
  await page.getByText("Did you mean").waitFor();
  await expectInSight("empty");
});

it("opens and edits an object of an older release", async () => {
  const { resolve } = createRequire(import.meta.url);
  const { url, dispose } = await startWorkerd({
    main: "test/releases/admin-worker.ts",
    objects: { SHOP: "Shop" },
    alias: {
      "calling-library": resolve("hyper-durable"),
      "calling-admin": resolve("hyper-durable/admin"),
      "hyper-durable": sourceOf("bdf3dc5"),
    },
  });
  onTestFinished(dispose);
  await (await fetch(`${url}/ann/fill`, { method: "POST" })).text();
  const page = await visit(url);
  await open(page, "ann");
  await (await unfold(page, "offers")).getByText("tea").last().waitFor();
  await page.getByRole("button", { name: /^Set / }).first().press("Enter");
  await submit(page, '"free"');
  expect(await problem(page)).toContain("to string");
  await press(page, "Replace the value");
  await expect.poll(() => news(page)).toMatch(/^Set /);
  await page.getByText('"free"').waitFor();
});
