import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import type { Browser, Page } from "playwright-core";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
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

const button = (page: Page, name) => page.getByRole("button", { name });
const PHONE = { viewport: { width: 360, height: 740 }, hasTouch: true, isMobile: true };

/** The test fails if the page throws, or asks another origin for anything. */
async function newPage(url, options = {}) {
  const page = await browser.newPage(options);
  const faults: unknown[] = [];
  const sockets: string[][] = [];
  page.on("pageerror", (error) => faults.push(error));
  page.on(
    "request",
    (asked) => asked.url().startsWith(new URL(url).origin) || faults.push(asked.url()),
  );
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
  return Object.assign(page, { sockets });
}

async function signIn(url, name, options = {}) {
  const page = await newPage(url, options);
  await page.goto(url);
  await fill(page, "Your name", name);
  return page;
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
  await expect.poll(() => text(ann, ".hint")).toContain("It takes two to play.");
  expect(ann.sockets).toHaveLength(1);
});

it("plays a round with hidden hands, through a cut network and a restart", async () => {
  // The dev server would reload its pages after a restart, and they must catch up by themselves.
  const server = await startVite(["vite", "preview", GAME, "--host=127.0.0.1"]);
  onTestFinished(server.dispose);
  const wire = await wireTo(server.url);
  onTestFinished(wire.dispose);
  const ann = await signIn(server.url, "Ann", { viewport: { width: 1100, height: 660 } });
  const bob = await signIn(wire.url, "Bob", PHONE);
  await fill(ann, "New table", "friday");
  await expect.poll(() => text(bob, ".tables")).toBe("friday 1 of 6 seats, waiting");
  await bob.getByRole("link", { name: "friday" }).tap();
  await expect.poll(() => text(ann, ".online")).toBe("Online: Ann (you), Bob");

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
  await expect.poll(() => text(bob, ".online")).toBe("Online: Ann, Bob (you)");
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

describe("a newcomer", () => {
  let server: Awaited<ReturnType<typeof startVite>>;
  beforeAll(async () => {
    server = await startVite(["vite", "preview", GAME, "--host=127.0.0.1"]);
  });
  afterAll(() => server?.dispose());

  const shows = (page, selector, words) => expect.poll(() => text(page, selector)).toContain(words);

  async function sit(table, name, options = {}, url = server.url) {
    const page = await signIn(`${url}/?table=${encodeURIComponent(table)}`, name, options);
    await expect.poll(() => status(page)).toBe("Live");
    return page;
  }

  /** With SCREENSHOTS set, it also leaves a picture to look at. */
  async function expectToFit(page: Page, name) {
    const path = `${GAME}/.wrangler/${name}.png`;
    if (process.env.SCREENSHOTS) await page.screenshot({ path, fullPage: true });
    const overflowing = await page.$$eval("html, main, main *, header *, aside *", (all) =>
      all
        .filter((one) => one.getBoundingClientRect().right > 360 || one.scrollWidth > 360)
        .map((one) => one.outerHTML.slice(0, 80)),
    );
    expect(overflowing).toEqual([]);
  }

  it("is told why they cannot play, and takes nobody's seat", async () => {
    const pages: Page[] = [];
    for (const name of ["Zoe", "Sam", "Sam", "Yan", "Xia"]) pages.push(await sit("full", name));
    const [zoe, sam] = pages;
    await button(zoe, "Deal").click();
    await shows(sam, ".hint", "Waiting for Zoe.");
    await shows(await sit("full", "Wim"), ".hint", "dealt without you");
    const abe = await sit("full", "Abe", PHONE);
    await shows(abe, ".hint", "The table is full.");
    expect(await button(abe, "Raise").isDisabled()).toBe(true);
    await shows(abe, ".online", "Zoe, Sam, Sam (2), Yan, Xia, Wim, Abe (you)");
    await sam.getByRole("link", { name: "Lobby" }).click();
    await shows(abe, ".seats", "Sam $4.90 away");
    await shows(abe, ".hint", "dealt without you");
    await expectToFit(abe, "watcher");
  });

  it("gets past failed requests to sign in, and signs out", async () => {
    const page = await newPage(server.url);
    const alert = "[role=alert]";
    await page.route("**/api/player", (route) => route.abort());
    await page.goto(server.url);
    await shows(page, alert, "out of reach");
    await page.unrouteAll();
    await button(page, "Try again").click();
    await page.getByLabel("Your name").waitFor();
    const broken = (route) => route.fulfill({ status: 502, body: "<html>" });
    await page.route("**/api/player", broken, { times: 1 });
    await fill(page, "Your name", "Ann");
    await shows(page, alert, "The server failed.");
    expect(await page.getByLabel("Your name").inputValue()).toBe("Ann");
    await fill(page, "Your name", " ");
    await shows(page, alert, "A name has 1 to 16 characters.");
    await fill(page, "Your name", "Ann");
    await button(page, "Sign out").click();
    await page.getByLabel("Your name").waitFor();
    await page.reload();
    await fill(page, "Your name", "Bea");
    await shows(page, "main", "Hello, Bea.");
  });

  it("finds a table however its name is typed", async () => {
    const ann = await sit("Friday Café", "Ann");
    const bob = await signIn(`${server.url}/?table=..`, "Bob");
    await shows(bob, "[role=alert]", "needs a letter or a digit");
    await bob.getByRole("link", { name: "friday-café" }).click();
    await shows(ann, ".online", "Ann (you), Bob");
  });

  it("sees a refusal give way to news, and deals once with a double click", async () => {
    const ann = await sit("twice", "Ann");
    await button(ann, "Deal").click();
    await shows(ann, ".hint", "It takes two");
    const bob = await sit("twice", "Bob");
    await expect.poll(() => text(ann, ".hint")).toBe("");
    await button(ann, "Deal").click();
    await button(ann, "Raise").hover();
    await ann.mouse.down({ clickCount: 2 });
    await ann.mouse.up({ clickCount: 2 });
    await button(ann, "Raise").focus();
    // A key that is held down raises once.
    for (let repeat = 0; repeat < 3; repeat++) await ann.keyboard.down("Enter");
    await ann.keyboard.up("Enter");
    await cardsOf(ann).first().click();
    await shows(bob, ".news", "Ann plays");
    expect(await text(bob, ".pot")).toBe("Pot $0.40");
  });

  it.each([-3_600_000, 3_600_000])("sees the time left on a clock %i ms off", async (ms) => {
    const ann = await newPage(server.url);
    await ann.clock.setSystemTime(Date.now() + ms);
    await ann.goto(`${server.url}/?table=clock${ms}`);
    await fill(ann, "Your name", "Ann");
    await sit(`clock${ms}`, "Bob");
    await shows(ann, ".online", "Bob");
    await button(ann, "Deal").click();
    const spent = await ann.locator(".timer").evaluate((bar) => bar.style.animationDelay);
    expect(Math.abs(Number.parseFloat(spent))).toBeLessThan(15_000);
  });

  it("loses no chat line to a long outage, nor what they are typing", async () => {
    const wire = await wireTo(server.url);
    onTestFinished(wire.dispose);
    const ann = await newPage(wire.url, PHONE);
    await ann.clock.install();
    await ann.goto(`${wire.url}/?table=outage`);
    await fill(ann, "Your name", "Ann");
    await expect.poll(() => status(ann)).toBe("Live");
    wire.cut();
    await fill(ann, "Say something", "cut off");
    await expect.poll(() => status(ann)).toBe("Reconnecting…");
    await shows(ann, ".hint", "until you are connected");
    await fill(ann, "Say something", "patient");
    await ann.keyboard.type("half typ");
    await ann.clock.fastForward(180_000);
    expect(await chat(ann)).toEqual(["Ann patient Sending…", "Ann cut off Sending…"]);
    wire.mend();
    // The first may have arrived, and is now too old to be sent again safely.
    await shows(ann, "[role=alert]", "“cut off” may not have been sent.");
    await expect.poll(() => chat(ann)).toEqual(["Ann patient"]);
    expect(await ann.getByLabel("Say something").inputValue()).toBe("half typ");
    await expectToFit(ann, "outage");
  });

  it("reads the longest names on a phone", async () => {
    const [table, name] = ["m".repeat(24), "W".repeat(16)];
    const first = await sit(table, name, PHONE);
    const second = await signIn(server.url, name, PHONE);
    await shows(second, ".tables", table);
    await expectToFit(second, "lobby");
    await second.getByRole("link", { name: table }).tap();
    await fill(first, "Say something", "W".repeat(200));
    await button(second, "Deal").tap();
    for (const page of [first, second]) await page.locator("fieldset:enabled button").first().tap();
    await shows(first, ".news", "takes the trick");
    await expectToFit(first, "table");
  });
});
