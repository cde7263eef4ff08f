import { readFileSync } from "node:fs";
import { expect, it, onTestFinished } from "vitest";
import { launchChromium } from "../browser/chromium.js";
import { startVite } from "../support/wrangler.js";
import { emptyProject, packInto } from "./project.js";
import { samplesOf } from "./samples.js";

const GUIDE = "docs/guide.md";
const { devDependencies } = JSON.parse(readFileSync("package.json", "utf8"));

/** Gives each package in an `npm install` the version that this project is tested with. */
const pinned = (line) =>
  line.startsWith("npm install")
    ? line.replace(/\S+/g, (name) =>
        devDependencies[name] ? `"${name}@${devDependencies[name]}"` : name,
      )
    : line;

it("takes a newcomer from an empty folder to a live page, and to a test of its room", async () => {
  const { cwd, write, run } = emptyProject();
  const [install, serve, check, deploy] = samplesOf(GUIDE, "sh").map(({ code }) => code.trim());
  const packed = packInto(cwd);
  for (const line of install.split("\n")) run(pinned(line.replace(/git\+file:\S+/, packed)));
  const files = samplesOf(GUIDE, "(?:tsx?|jsonc|html)");
  for (const { file, code } of files) write(file, code);

  const server = await startVite([...serve.split(" "), "--host=127.0.0.1"], cwd);
  onTestFinished(server.dispose);
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  const [ann, bob] = [await browser.newPage(), await browser.newPage()];
  for (const page of [ann, bob]) await page.goto(server.url);
  await ann.getByText("2 online").waitFor();
  await ann.getByText("Tea: 0").click();
  await bob.getByText("Tea: 1").waitFor();
  await server.kill();
  await server.start();
  const later = await browser.newPage();
  await later.goto(server.url);
  await later.getByText("Tea: 1").waitFor();
  await server.kill();

  run(check);
  expect(run(deploy)).toContain("env.POLL (Poll)");
  const page = files.find(({ file }) => file === "src/main.tsx")!.code;
  write("src/main.tsx", page.replace('call.vote("Tea")', 'call.vote("Milk")'));
  expect(() => run(check)).toThrow(/"Milk"/);

  const testing = (language) => samplesOf("docs/testing.md", language);
  run(testing("sh")[0].code);
  for (const { file, code } of [testing("js")[0], testing("ts")[1]]) write(file, code);
  expect(run("npx vitest run --testTimeout=60000")).toMatch(/Tests.*1 passed/);
}, 900_000);
