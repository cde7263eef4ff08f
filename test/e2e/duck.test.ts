import { expect, it, onTestFinished } from "vitest";
import { startScript } from "../support/wrangler.js";

it("npm start serves a duck that remembers its foods after a kill", async () => {
  const server = await startScript("start");
  onTestFinished(server.dispose);
  const ask = async (path, body?) =>
    (await fetch(server.url + path, { method: body ? "POST" : "GET", body })).json();

  expect(await ask("/")).toBe("New Duck likes 0 foods");
  expect(await ask("/name", "Puddle")).toBe("Puddle");
  expect(await ask("/foods", "herring")).toEqual(["herring"]);
  await server.kill();
  await server.start();
  expect(await ask("/foods")).toEqual(["herring"]);
  expect(await ask("/")).toBe("Puddle likes 1 foods");
});
