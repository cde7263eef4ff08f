import type { Browser, Page } from "playwright-core";
import { afterAll, beforeAll, expect, it, onTestFinished } from "vitest";
import { startScript } from "../support/wrangler.js";
import { launchChromium } from "./chromium.js";
import { wireTo } from "./wire.js";

let server: Awaited<ReturnType<typeof startScript>>;
let browser: Browser;
beforeAll(async () => {
  browser = await launchChromium();
  server = await startScript("start:board");
});
afterAll(() => Promise.all([browser?.close(), server?.dispose()]));

const status = (page: Page) => page.getByRole("status").textContent();
const online = (page: Page) => page.locator("#online li").allTextContents();
const column = (page: Page, name) => page.getByRole("region", { name });
const card = (page: Page, name) => page.getByRole("listitem", { name, exact: true });
const box = (page: Page, name) => page.getByLabel(`New card in ${name}`);
const notices = (page: Page) => page.locator("#notices span:visible").allTextContents();
const focused = (page: Page) => page.evaluate(() => document.activeElement?.ariaLabel);

/** The cards' text, column by column. */
const cards = (page: Page) =>
  page.$$eval("section", (sections) =>
    sections.map((one) => Array.from(one.querySelectorAll(".text"), (text) => text.textContent)),
  );

/** Opens a board. The test fails if the page throws, or asks another origin for anything. */
async function open(board, name, { url = server.url, shownAs = name, ...options }: any = {}) {
  const page = await browser.newPage(options);
  await page.clock.install();
  const faults: unknown[] = [];
  page.on("pageerror", (error) => faults.push(error));
  page.on("request", (asked) => asked.url().startsWith(url) || faults.push(asked.url()));
  onTestFinished(async () => {
    await page.close();
    expect(faults).toEqual([]);
  });
  await page.goto(`${url}/?board=${board}`);
  await expect.poll(() => status(page)).toBe("Live");
  await page.getByLabel("Your name").fill(name);
  await page.keyboard.press("Enter");
  await expect.poll(() => page.locator(".you").textContent()).toBe(shownAs);
  return page;
}

async function add(page: Page, to, ...texts) {
  for (const text of texts) {
    await box(page, to).fill(text);
    await page.keyboard.press("Enter");
    await card(page, text).waitFor();
  }
}

it("shows one page's edits in the other, and both catch up after a restart", async () => {
  const ada = await open("restart", "Ada");
  const grace = await open("restart", "Grace");
  const linus = await open("restart", "Linus");
  await add(ada, "To do", "a", "b");
  await card(grace, "a").getByLabel("Move to the next column").click();
  await card(grace, "b").getByLabel("Delete").click();
  await expect.poll(() => cards(ada)).toEqual([[], ["a"], []]);
  expect(await online(ada)).toEqual(["Ada", "Grace", "Linus"]);
  await box(grace, "Done").fill("half typ");

  await server.kill();
  await linus.close();
  for (const page of [ada, grace]) {
    await expect.poll(() => status(page)).toBe("Reconnecting…");
    expect(await online(page)).toEqual([]);
    // Held back, so that there is an edit to catch up with.
    await page.context().setOffline(true);
  }
  await server.start();
  const edsger = await open("restart", "Edsger");
  await add(edsger, "To do", "missed");
  expect(await online(edsger)).toEqual(["Edsger"]);
  for (const page of [ada, grace]) {
    expect(await cards(page)).toEqual([[], ["a"], []]);
    await page.context().setOffline(false);
  }
  for (const page of [ada, grace]) {
    await expect.poll(() => cards(page)).toEqual([["missed"], ["a"], []]);
    await expect.poll(() => online(page)).toEqual(["Ada", "Edsger", "Grace"]);
    expect(await status(page)).toBe("Live");
  }
  await grace.keyboard.type("ed\n");
  await expect.poll(() => cards(ada)).toEqual([["missed"], ["a"], ["half typed"]]);
});

it("adds, moves and deletes cards by keyboard alone", async () => {
  const page = await open("keys", "Ada");
  await page.keyboard.press("Tab");
  await page.keyboard.type("a\nb\nc\n");
  await card(page, "c").waitFor();
  for (const [key, board, focus] of [
    ["Shift+Tab", [["a", "b", "c"], [], []], "Delete"],
    ["Shift+Tab", [["a", "b", "c"], [], []], "Move to the next column"],
    ["Enter", [["a", "b"], ["c"], []], "Move to the next column"],
    ["Enter", [["a", "b"], [], ["c"]], "c"],
    ["ArrowLeft", [["a", "b"], ["c"], []], "c"],
    ["ArrowLeft", [["a", "b", "c"], [], []], "c"],
    ["ArrowUp", [["a", "c", "b"], [], []], "c"],
    ["ArrowUp", [["c", "a", "b"], [], []], "c"],
    ["ArrowDown", [["a", "c", "b"], [], []], "c"],
    ["ArrowDown", [["a", "b", "c"], [], []], "c"],
    ["ArrowRight", [["a", "b"], ["c"], []], "c"],
    ["Delete", [["a", "b"], [], []], "Doing"],
    ["Tab", [["a", "b"], [], []], "New card in Doing"],
  ] as const) {
    await page.keyboard.press(key);
    await expect.poll(() => cards(page)).toEqual(board);
    expect(await focused(page)).toBe(focus);
  }
});

it("drops a dragged card where the pointer is", async () => {
  const page = await open("drag", "Ada");
  await add(page, "To do", "a", "b", "c");
  await card(page, "a").dragTo(column(page, "Done"));
  await expect.poll(() => cards(page)).toEqual([["b", "c"], [], ["a"]]);
  await card(page, "c").dragTo(card(page, "a"), { targetPosition: { x: 20, y: 5 } });
  await expect.poll(() => cards(page)).toEqual([["b"], [], ["c", "a"]]);
});

it("keeps focus, half-typed text and the caret through other people's edits", async () => {
  const ada = await open("focus", "Ada");
  const grace = await open("focus", "Grace");
  await box(ada, "To do").pressSequentially("hlf");
  for (const key of ["ArrowLeft", "ArrowLeft"]) await ada.keyboard.press(key);
  await add(grace, "To do", "a", "b");
  await card(ada, "b").waitFor();
  await ada.keyboard.type("a");
  expect(await box(ada, "To do").inputValue()).toBe("half");

  await card(ada, "a").focus();
  await card(grace, "a").press("ArrowRight");
  await expect.poll(() => cards(ada)).toEqual([["b"], ["a"], []]);
  expect(await focused(ada)).toBe("a");
  await card(grace, "a").press("Delete");
  await expect.poll(() => cards(ada)).toEqual([["b"], [], []]);
  expect(await focused(ada)).toBe("Doing");
});

it("shows users' text as text, within the width of a phone", async () => {
  const name = "<i>&name=#</i>";
  const texts = ['<img src=x onerror="alert(1)">&amp;', "W".repeat(200)];
  await add(await open("text", name), "To do", ...texts);
  const phone = await open("text", "W".repeat(24), { viewport: { width: 320, height: 640 } });
  expect(await cards(phone)).toEqual([texts, [], []]);
  expect(await phone.locator(".author").allTextContents()).toEqual([name, name]);
  expect(await online(phone)).toContain(name);
  expect(await phone.locator("main img, i").count()).toBe(0);
  const twin = await open("text", "W".repeat(24), { shownAs: `${"W".repeat(24)} (2)` });
  await add(twin, "Doing", "by the twin");
  await card(phone, "by the twin")
    .getByText(`${"W".repeat(24)} (2)`)
    .waitFor();
  await card(phone, texts[1]).getByLabel("Delete").click();
  await phone.getByRole("button", { name: "Undo" }).waitFor();
  if (process.env.SCREENSHOTS) await phone.screenshot({ path: ".wrangler/board-phone.png" });
  const widths = await phone.$$eval("html, body :not(input)", (all) =>
    all.map((one) => Math.max(one.scrollWidth, one.getBoundingClientRect().right)),
  );
  expect(Math.max(...widths)).toBe(320);
});

it("says why the room refused something, and gives the text back", async () => {
  const page = await open("refused", "Ada");
  const notice = () => page.getByRole("alert").textContent();
  await box(page, "Done").pressSequentially("  \n");
  await expect.poll(notice).toContain("A card needs 1 to 200 characters");
  expect(await box(page, "Done").inputValue()).toBe("  ");

  await page.getByLabel("Your name").fill("");
  await page.keyboard.press("Enter");
  await expect.poll(notice).toContain("A name needs 1 to 24 characters");
  expect(await page.getByLabel("Your name").inputValue()).toBe("Ada");

  await page.goto(`${server.url}/?board=${"x".repeat(257)}`);
  await expect.poll(() => status(page)).toBe("Disconnected");
  expect(await notice()).toContain("256 characters");
});

it("acts once on a double click", async () => {
  const page = await open("double", "Ada");
  await add(page, "To do", "a", "b", "c", "d");
  for (const [text, label, board] of [
    ["a", "Delete", [["b", "c", "d"], [], []]],
    ["b", "Move to the next column", [["c", "d"], ["b"], []]],
  ] as const) {
    await card(page, text).getByLabel(label).click();
    await expect.poll(() => cards(page)).toEqual(board);
    await page.mouse.down({ clickCount: 2 });
    await page.mouse.up({ clickCount: 2 });
  }
  await add(page, "Done", "last");
  expect(await cards(page)).toEqual([["c", "d"], ["b"], ["last"]]);
});

it("deletes nothing on Backspace, and undoes a deletion", async () => {
  const [ada, grace] = [await open("undo", "Ada"), await open("undo", "Grace")];
  await add(ada, "To do", "a", "b", "c");
  await card(grace, "a").locator(".text").click();
  await grace.keyboard.press("Backspace");
  await card(grace, "b").press("Delete");
  await expect.poll(() => notices(grace)).toEqual(["Deleted “b”."]);
  expect(await cards(grace)).toEqual([["a", "c"], [], []]);
  await grace.getByRole("button", { name: "Undo" }).press("Enter");
  await expect.poll(() => focused(grace)).toBe("b");
  await expect.poll(() => cards(ada)).toEqual([["a", "b", "c"], [], []]);
  expect([await card(ada, "b").locator(".author").textContent(), await notices(grace)]).toEqual([
    "Ada",
    [],
  ]);
});

it("keeps edits through a long outage, says that they wait, and then stops saying so", async () => {
  const wire = await wireTo(server.url);
  onTestFinished(wire.dispose);
  const page = await open("outage", "Ada", { url: wire.url });
  wire.cut();
  await box(page, "To do").pressSequentially("cut off\n");
  await expect
    .poll(async () => {
      await page.clock.fastForward(5000);
      return await status(page);
    })
    .toBe("Reconnecting…");
  await page.keyboard.type("patient\nhalf typ");
  await page.clock.fastForward(20_000);
  expect(await notices(page)).toEqual([
    expect.stringContaining("“cut off”: waiting"),
    expect.stringContaining("“patient”: waiting"),
  ]);
  wire.mend();
  await expect.poll(() => cards(page)).toEqual([["cut off", "patient"], [], []]);
  await expect.poll(() => page.locator("#notices p").count()).toBe(0);
  expect(await box(page, "To do").inputValue()).toBe("half typ");
});
