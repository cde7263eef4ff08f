import type { Browser, Page } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import { startWorkerd } from "../support/workerd.js";
import { launchChromium } from "./chromium.js";

let browser: Browser;
beforeAll(async () => {
  browser = await launchChromium();
});
afterAll(() => browser?.close());

/** The test fails if the page throws, breaks its policy, shows an alert, or asks another origin. */
export async function visit(url, options = {}) {
  const page = await browser.newPage({
    viewport: { width: 1100, height: 960 },
    timezoneId: "UTC",
    ...options,
  });
  const faults: unknown[] = [];
  page.on("pageerror", (error) => faults.push(error));
  page.on("dialog", (dialog) => faults.push(dialog.message()));
  page.on(
    "console",
    (line) => /Content.Security|Trusted/.test(line.text()) && faults.push(line.text()),
  );
  page.on("request", (asked) => asked.url().includes(url) || faults.push(asked.url()));
  onTestFinished(async () => {
    await page.close();
    expect(faults).toEqual([]);
  });
  await page.goto(`${url}/admin`);
  await page.getByLabel("Namespace").locator("option").first().waitFor({ state: "attached" });
  return page;
}

export async function open(page: Page, name) {
  await page.getByLabel("Name or id").fill(name);
  await page.keyboard.press("Enter");
  await page.getByRole("heading", { level: 1, name }).waitFor();
}

export const press = (page: Page, name) =>
  page.getByRole("button", { name, exact: true }).press("Enter");
export const news = (page: Page) => page.getByRole("status").textContent();

export async function unfold(page: Page, label) {
  const line = page.locator("summary", { has: page.getByText(label, { exact: true }) }).first();
  await line.press("Enter");
  return line.locator("..");
}

/** Starts desks-worker.ts, and opens the inspector at the desk "ann". */
export async function visitDesk(options = {}) {
  const main = "test/browser/desks-worker.ts";
  const server = await startWorkerd({ main, objects: { DESK: "Desk" } });
  onTestFinished(server.dispose);
  async function call(path, ...args): Promise<any> {
    const init = { method: "POST", body: JSON.stringify(args) };
    return await (await fetch(`${server.url}/${path}`, init)).json();
  }
  await call("ann/furnish");
  const page = await visit(server.url, options);
  await open(page, "ann");
  return { ...server, call, page };
}
