import { readFileSync } from "node:fs";
import { connect } from "hyper-durable/client";
import { expect, it, onTestFinished } from "vitest";
import { startVaults } from "../e2e/vaults.js";
import { startWorkerd } from "../support/workerd.js";
import { startScript } from "../support/wrangler.js";
import { news, open, press, unfold, visit } from "./operator.js";

it("shows an object, changes it after asking, and moves it, all by keyboard", async () => {
  const { url, call } = await startVaults();
  await call("main/fill", { items: 20_000, users: 3, rows: 2, title: "The pond" });
  await call("main/showOff");
  const client = connect<any>(`${url}/parties/vaults/main`, { id: "ann" });
  onTestFinished(client.close);
  await client.ready;
  const page = await visit(url);
  expect(await page.locator("main").textContent()).toContain("migrations and onStart run");
  await press(page, "main");

  await unfold(page, "settings");
  await expect
    .poll(async () =>
      (await page.locator("main").textContent())?.includes("1180591620717411303424n"),
    )
    .toBe(true);
  await (await unfold(page, "tags"))
    .getByText('"<img src=x onerror=alert(1)>"', { exact: true })
    .waitFor();
  await (await unfold(page, "users")).getByText("user 0000002").waitFor();
  await (await unfold(page, "log")).getByRole("cell", { name: "'llllllllll'" }).first().waitFor();
  await page.getByLabel("Connections").getByRole("cell", { name: "ann" }).waitFor();
  await page.getByLabel("Your own keys").getByText("{page: 7}").waitFor();
  if (process.env.SCREENSHOTS) {
    await page.screenshot({ path: "docs/inspector.png", fullPage: true });
    await page.emulateMedia({ colorScheme: "dark" });
    await page.setViewportSize({ width: 360, height: 800 });
    await page.screenshot({ path: ".wrangler/inspector-phone.png", fullPage: true });
    await page.setViewportSize({ width: 1100, height: 700 });
  }

  await press(page, "Set title");
  await page.getByLabel("New value").fill("[1,\n 2,]");
  await press(page, "Replace the value");
  expect(await page.getByRole("alert").textContent()).toMatch(/^Line 2, column 4/);
  if (process.env.SCREENSHOTS) await page.screenshot({ path: ".wrangler/inspector-dialog.png" });
  await page.getByLabel("New value").fill('"The lake"');
  await press(page, "Replace the value");
  await expect.poll(() => client.state.title).toBe("The lake");
  await expect.poll(() => news(page)).toBe("Set title.");

  await press(page, "Cancel nightly");
  await page.keyboard.press("Escape");
  await press(page, "Cancel nightly");
  await press(page, "Cancel the job");
  await page.getByLabel("Jobs").getByText("None.").waitFor();

  const [download] = await Promise.all([page.waitForEvent("download"), press(page, "Export")]);
  expect(await news(page)).toMatch(/^Exported [\d.]+ MiB/);
  const buffer = readFileSync(await download.path());
  await open(page, "copy");
  for (const [bytes, outcome] of [
    [buffer.subarray(0, -200), page.getByText("the file is cut short")],
    [buffer, page.getByText("Imported main.jsonl.")],
  ] as const) {
    const [chooser] = await Promise.all([page.waitForEvent("filechooser"), press(page, "Import…")]);
    await chooser.setFiles({ name: "main.jsonl", mimeType: "text/plain", buffer: bytes });
    if (bytes === buffer) await press(page, "Replace all data");
    await outcome.waitFor();
    await page.keyboard.press("Escape");
    await page.getByRole("dialog").waitFor({ state: "detached" });
  }
  expect(await call("copy/counts")).toEqual({
    title: "The lake",
    items: 20_000,
    users: 3,
    rows: 2,
  });
});

it("lists the jobs that gave up, and runs one again or cancels it", async () => {
  const { url, call } = await startVaults();
  await call("main/planToPublish");
  await expect.poll(() => call("main/failedJobs")).toBe(2);
  await call("main/fill");
  const page = await visit(url);
  await open(page, "main");
  const failed = page.getByLabel("Failed jobs");
  await failed.getByRole("cell", { name: "<b>No title</b>" }).nth(1).waitFor();
  await press(page, "Retry launch");
  await press(page, "Run the job");
  await expect.poll(() => news(page)).toBe("Set launch to run.");
  await expect.poll(() => call("main/counts")).toMatchObject({ items: 1 });
  await press(page, "Cancel relaunch");
  await press(page, "Cancel the job");
  await failed.waitFor({ state: "detached" });
  expect(await call("main/failedJobs")).toBe(0);
});

it("takes a page at a time of 100,000 records and of 1,000,000 entries", async () => {
  const { url, call } = await startVaults();
  for (let round = 0; round < 40; round++) await call("main/fill", { users: 25_000, size: 1 });
  await call("main/fill", { items: 100_000 });
  const page = await visit(url);
  const sizes: Promise<number>[] = [];
  page.on("response", (response) => sizes.push(response.body().then(({ length }) => length)));
  await open(page, "main");
  const items = await unfold(page, "items");
  await items.getByText("100,000 in all, page 1").waitFor();
  await items.getByRole("button", { name: "Next" }).press("Enter");
  await items.getByText("{id: 99,").waitFor();
  await items.getByRole("searchbox").fill("99999");
  await items.getByText("{id: 99999,").waitFor();
  const users = await unfold(page, "users");
  await users.getByRole("searchbox").fill("user 099999");
  await users.getByText("user 0999999").waitFor();
  expect(Math.max(...(await Promise.all(sizes)))).toBeLessThan(10_000);
  expect(await page.locator("*").count()).toBeLessThan(300);
});

it("opens in the cart example with the publisher's token, and no other", async () => {
  const server = await startScript("start:cart");
  onTestFinished(server.dispose);
  const query =
    'mutation { createCart(cartId: "bath") { budget } addItem(cartId: "bath", sku: "duck", quantity: 2) { total } }';
  const headers = { Authorization: "Bearer demo-ann" };
  await (
    await fetch(`${server.url}/graphql`, {
      method: "POST",
      headers,
      body: new URLSearchParams({ query }),
    })
  ).text();
  for (const Authorization of ["", `Basic ${btoa(":demo-ann")}`]) {
    expect((await fetch(`${server.url}/admin/`, { headers: { Authorization } })).status).toBe(401);
  }
  const page = await visit(server.url, {
    httpCredentials: { username: "any", password: "demo-publisher" },
  });
  await open(page, "ann/bath");
  await (await unfold(page, "items")).getByRole("cell", { name: "'duck'" }).waitFor();
  await open(page, "ann/baht");
  await page.getByText("The Cart ann/baht holds no data").waitFor();
  expect(await page.locator("main").textContent()).not.toContain("$init");
});

it("browses a directory, and drops a waiting message", async () => {
  const { url, dispose } = await startWorkerd({
    main: "test/browser/shows-worker.ts",
    objects: { SHOW: "Show", SHOWS: "Shows", VENUE: "Venue" },
  });
  onTestFinished(dispose);
  const call = async (path) => await (await fetch(`${url}/${path}`)).json();
  await call("fill");
  await expect.poll(() => call("count")).toBe(61);
  const page = await visit(url);
  await page.getByRole("button", { name: /^[0-9a-f]{64}$/ }).press("Enter");
  await page.getByLabel("Waiting messages").waitFor();
  expect(await page.getByLabel("Open by").inputValue()).toBe("id");
  await press(page, "Browse");
  await press(page, "Next");
  await page.getByRole("button", { name: "show 149" }).waitFor();
  await page.reload();
  await page.getByRole("button", { name: "show 149" }).waitFor();
  await page.getByRole("searchbox").fill("show 159");
  await expect.poll(() => page.getByRole("row").count()).toBe(2);
  await press(page, "show 159");

  const messages = page.getByLabel("Waiting messages");
  await messages.getByText("Closed for repairs").first().waitFor();
  if (process.env.SCREENSHOTS) await page.screenshot({ path: ".wrangler/inspector-messages.png" });
  await press(page, 'Drop book("<b>A1</b>") to VENUE hall');
  await press(page, "Drop the message");
  await expect.poll(() => news(page)).toBe("Dropped the message to VENUE hall.");
  await press(page, 'Drop book("A2") to VENUE hall');
  expect(await messages.textContent()).not.toContain("A1");
  await call("drop");
  await press(page, "Drop the message");
  await expect.poll(() => news(page)).toMatch(/^Nothing was dropped: .* had already gone/);
  expect(await messages.textContent()).not.toContain("A2");

  await expect
    .poll(async () => {
      await page.goto(`${url}/admin/?namespace=shows#search.directory=show+159`);
      await page.reload();
      return await page.getByRole("row").last().textContent();
    })
    .toBe("show 159{sold: 2}");
  if (process.env.SCREENSHOTS) await page.screenshot({ path: ".wrangler/inspector-directory.png" });
  await open(page, "shwo 159");
  await page.getByLabel("No data").getByRole("button", { name: "show 159" }).waitFor();
  await page.goBack();
  await page.getByRole("button", { name: "show 159" }).waitFor();
  await page.getByLabel("Namespace").selectOption("venues");
  expect(await page.getByRole("row").count()).toBe(0);
});
