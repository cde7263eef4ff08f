import { createServer } from "node:http";
import { expect, it, onTestFinished } from "vitest";
import { open, press, unfold, visitDesk } from "./operator.js";

it("returns to the object, what was open and its search, by reload, Back and a pasted link", async () => {
  const { page, call } = await visitDesk();
  await call("cy/furnish");
  await unfold(page, "queue");
  await unfold(page, "1");
  await page.getByLabel("Jobs").getByRole("searchbox").fill("Sweep");
  await expect.poll(() => page.url()).toContain("Sweep");
  const link = page.url();
  async function expectTheSame() {
    await page.getByText('"second"', { exact: true }).waitFor();
    await expect.poll(() => page.getByLabel("Jobs").getByRole("row").count()).toBe(2);
    expect(await page.getByLabel("Jobs").getByRole("searchbox").inputValue()).toBe("Sweep");
    expect(await page.title()).toBe("Desk ann · Inspector");
  }
  await page.reload();
  await expectTheSame();
  await open(page, "cy");
  expect(await page.locator("details[open]").count()).toBe(0);
  await page.goBack();
  await expectTheSame();
  await page.goto("about:blank");
  await page.goto(link.replace("/admin/", "/admin"));
  await expectTheSame();
});

it("wakes nothing for a link on another site, until it is told to", async () => {
  const { page, url, call } = await visitDesk();
  const site = createServer((_, response) => {
    response.setHeader("Content-Type", "text/html");
    response.end(`<a rel="noreferrer" href="${url}/admin/?namespace=desks&name=cy">Look</a>`);
  });
  await new Promise<void>((resolve) => site.listen(0, "127.0.0.1", resolve));
  onTestFinished(() => void site.close());
  page.removeAllListeners("request");
  const before = await call("wakes");
  await page.goto(`http://127.0.0.1:${(site.address() as any).port}`);
  await page.getByRole("link").click();
  await page.getByText("A link on another site leads here").waitFor();
  expect(await call("wakes")).toBe(before);
  await press(page, "Open it");
  await page.getByRole("heading", { name: "Desk cy" }).waitFor();
  await page.reload();
  await page.getByRole("heading", { name: "Desk cy" }).waitFor();
});

it("takes an object off the screen when the next fails to open, and its dialog on Back", async () => {
  const { page } = await visitDesk();
  await page.getByLabel("Name or id").fill("secret");
  await page.keyboard.press("Enter");
  await page.getByText("You may not see this.").waitFor();
  expect(await page.locator("main button").allTextContents()).toEqual(["Try again"]);
  expect(await page.title()).toContain("secret");
  await page.goBack();
  await press(page, "Set count");
  await page.getByRole("dialog").getByText("Desk ann").waitFor();
  await page.goBack();
  await page.getByRole("dialog").waitFor({ state: "detached" });
});

it("says that a name holds no data, offers near ones, and knows an id", async () => {
  const { page, call } = await visitDesk();
  for (const [typed, shown] of [
    [" ann ", "␣ann␣"],
    ["Anm", "Anm"],
  ]) {
    await page.getByLabel("Name or id").fill(typed);
    await page.keyboard.press("Enter");
    await page.getByText(`The Desk ${shown} holds no data`).waitFor();
    await page.getByText("Did you mean").waitFor();
    expect(await page.locator("main").textContent()).not.toMatch(/Fields|bartholomew/);
    await press(page, "ann");
    await page.getByLabel("Fields").waitFor();
  }
  const id = await call("ann/id");
  await page.getByLabel("Name or id").fill(` ${id.toUpperCase()} `);
  await page.keyboard.press("Enter");
  await page.getByRole("heading", { name: id }).waitFor();
  await page.getByLabel("Fields").waitFor();
  expect(page.url()).toContain(`id=${id}`);
  await open(page, "f".repeat(64));
  expect(await page.getByLabel("Open by").inputValue()).toBe("name");
  await press(page, "Show it anyway");
  await page.getByLabel("Fields").waitFor();
});
