import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import type { Browser, Page } from "playwright-core";
import { afterAll, beforeAll, expect, it, onTestFinished } from "vitest";
import { startVite } from "../support/wrangler.js";
import { launchChromium } from "./chromium.js";
import { wireTo } from "./wire.js";

const GAME = "examples/game";

function run(command, ...args) {
  const { status, stdout, stderr } = spawnSync(command, args, { encoding: "utf8" });
  expect(status, stdout + stderr).toBe(0);
  return stdout;
}

let browser: Browser;
beforeAll(async () => {
  expect(run("npm", "run", "build:game")).toContain("env.TABLE (Table)");
  browser = await launchChromium();
});
afterAll(() => browser?.close());

const status = (page: Page) => page.getByRole("status").textContent();
const cardsOf = (page: Page) => page.getByRole("group", { name: "Your hand" }).getByRole("button");
const hand = (page: Page) => cardsOf(page).allTextContents();
const trick = (page: Page) =>
  page.getByLabel("Trick", { exact: true }).locator(".face").allTextContents();
const chat = (page: Page) => page.getByLabel("Chat").getByRole("listitem").allTextContents();
const text = (page: Page, selector) => page.locator(selector).textContent();

/** Signs in. The test fails if the page throws, or asks another origin for anything. */
async function signIn(url, name, options = {}) {
  const page = await browser.newPage(options);
  const faults: unknown[] = [];
  const sockets: string[][] = [];
  page.on("pageerror", (error) => faults.push(error));
  page.on("request", (asked) => asked.url().startsWith(url) || faults.push(asked.url()));
  page.on("websocket", (socket) => {
    if (!socket.url().includes("/parties/table/")) return;
    const frames: string[] = [];
    sockets.push(frames);
    socket.on("framereceived", ({ payload }) => frames.push(String(payload)));
  });
  onTestFinished(async () => {
    await page.close();
    expect(faults).toEqual([]);
  });
  await page.goto(url);
  await fill(page, "Your name", name);
  return Object.assign(page, { sockets });
}

async function fill(page: Page, label, value) {
  await page.getByLabel(label).fill(value);
  await page.keyboard.press("Enter");
}

it("gives the page the room's exact type", () => {
  const folder = `${GAME}/.wrangler/types`;
  writeFileSync(
    `${folder}/exact.ts`,
    `import type { Decimal } from "decimal.js";
    import { expectTypeOf } from "vitest";
    import { useTable } from "../../page/use-table";
    const { state, call } = useTable("a");
    expectTypeOf(state?.pot).toEqualTypeOf<Decimal | undefined>();
    expectTypeOf(state?.hand).toEqualTypeOf<readonly string[] | undefined>();
    expectTypeOf<keyof NonNullable<typeof state>>().toEqualTypeOf<
      "seats" | "trick" | "turn" | "pot" | "news" | "hand" | "online" | "recent"
    >();
    expectTypeOf(call.say).toEqualTypeOf<(text: string) => Promise<null>>();`,
  );
  const config = {
    extends: "../../page/tsconfig.json",
    compilerOptions: { tsBuildInfoFile: null },
    files: ["exact.ts"],
    references: [{ path: "../../worker" }],
  };
  writeFileSync(`${folder}/tsconfig.json`, JSON.stringify(config));
  expect(run("tsc", "-p", folder)).toBe("");
});

it("starts with npm run start:game, and opens one socket under StrictMode", async () => {
  const server = await startVite(["npm", "run", "start:game", "--"]);
  onTestFinished(server.dispose);
  const ann = await signIn(server.url, "Ann");
  await fill(ann, "New table", "solo");
  await expect.poll(() => status(ann)).toBe("Live");
  await ann.getByRole("button", { name: "Deal" }).click();
  await expect.poll(() => text(ann, ".news")).toContain("It takes two to play.");
  expect(ann.sockets).toHaveLength(1);
});

it("plays a round with hidden hands, through a cut network and a restart", async () => {
  // The dev server would reload its pages after a restart, and they must catch up by themselves.
  const server = await startVite(["vite", "preview", GAME, "--host=127.0.0.1"]);
  onTestFinished(server.dispose);
  const wire = await wireTo(server.url);
  onTestFinished(wire.dispose);
  const ann = await signIn(server.url, "Ann", { viewport: { width: 1100, height: 660 } });
  const phone = { viewport: { width: 360, height: 740 }, hasTouch: true, isMobile: true };
  const bob = await signIn(wire.url, "Bob", phone);
  await fill(ann, "New table", "friday");
  await expect.poll(() => text(bob, ".tables")).toBe("friday 1 of 6 seats, waiting");
  await bob.getByRole("link", { name: "friday" }).tap();
  await expect.poll(() => text(ann, ".online")).toBe("Online: Ann, Bob");

  async function expectHidden() {
    for (const [holder, other] of [
      [ann, bob],
      [bob, ann],
    ]) {
      // In this order, a card that the timer plays meanwhile is in neither.
      const [own, heard] = [holder, other].map((page) => page.sockets.flat().join());
      for (const card of await hand(holder)) {
        expect(own).toContain(`"${card}"`);
        expect(heard).not.toContain(`"${card}"`);
      }
    }
  }

  await ann.getByRole("button", { name: "Deal" }).click();
  for (const page of [ann, bob]) await expect.poll(() => hand(page)).toHaveLength(3);
  await expectHidden();
  const cat = await signIn(server.url, "Cat");
  await expect.poll(() => text(cat, ".tables")).toBe("friday 2 of 6 seats, playing");
  await ann.getByRole("button", { name: "Raise" }).click();
  await expect.poll(() => text(bob, ".pot")).toBe("Pot $0.40");
  await fill(bob, "Say something", "<b>Bold</b> move");

  await expect.poll(() => chat(ann)).toEqual(["Bob <b>Bold</b> move"]);
  wire.cut();
  const [first] = await hand(ann);
  await cardsOf(ann).first().press("Enter");
  await fill(ann, "Say something", "Still there?");
  await expect.poll(() => status(bob)).toBe("Reconnecting…");
  expect(await trick(bob)).toEqual([]);
  wire.mend();
  await expect.poll(() => chat(bob)).toContain("Ann Still there?");
  expect(await trick(bob)).toContain(first);
  expect(await bob.evaluate(() => document.documentElement.scrollWidth)).toBe(360);
  if (process.env.SCREENSHOTS) {
    await ann.screenshot({ path: `${GAME}/screenshot.png` });
    await bob.screenshot({ path: `${GAME}/.wrangler/phone.png`, fullPage: true });
  }

  await server.kill();
  await expect.poll(() => status(ann)).toBe("Reconnecting…");
  await server.start();
  for (const page of [ann, bob]) await expect.poll(() => status(page)).toBe("Live");
  await expect.poll(() => text(bob, ".online")).toBe("Online: Ann, Bob");
  await expectHidden();

  await expect
    .poll(async () => {
      for (const page of [ann, bob]) {
        const card = page.locator("fieldset:enabled button").first();
        if (await card.count()) await card.press("Enter", { timeout: 2000 });
      }
      return await text(ann, ".news");
    })
    .toMatch(/wins \$0\.40/);
  await expect.poll(() => text(bob, ".seats")).toBe(await text(ann, ".seats"));
  expect((await text(bob, ".seats"))?.match(/\d\.\d\d/g)?.sort()).toEqual(["4.80", "5.20"]);
  await expect.poll(() => text(cat, ".tables")).toBe("friday 2 of 6 seats, waiting");

  // Over the whole round, a card reached the other socket only once it was on the table.
  for (const [page, other] of [
    [ann, bob],
    [bob, ann],
  ]) {
    const cardsIn = (frame): string[] => frame.match(/"(\d+|[JQKA])[♣♦♥♠]"/g) ?? [];
    const dealt = cardsIn(other.sockets.flat().find((frame) => cardsIn(frame).length > 0));
    const counts = page.sockets
      .flat()
      .map((frame) => cardsIn(frame).filter((card) => dealt.includes(card)).length);
    expect([dealt.length, Math.max(...counts)]).toEqual([3, 1]);
  }
});
