import { spawnSync } from "node:child_process";
import { existsSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { startWorkerd } from "../support/workerd.js";
import { folderOf, RELEASES } from "./releases.js";

describe.each(RELEASES)("the examples of release %s, on today's built package", (release) => {
  const examples = join(folderOf(release), "examples");
  function run(folder, command, ...args) {
    const cwd = join(examples, folder);
    const { status, stdout, stderr } = spawnSync(command, args, { cwd, encoding: "utf8" });
    expect(status, stdout + stderr).toBe(0);
  }

  it("type-checks duck and files", () => {
    const config = { extends: resolve("test/types/tsconfig.json"), include: ["duck", "files"] };
    writeFileSync(join(examples, "tsconfig.json"), JSON.stringify(config));
    run(".", "tsc");
  });

  it.each(["board/worker", "board/page", "cart"])("type-checks %s", (folder) => run(folder, "tsc"));

  if (existsSync(join(examples, "game"))) {
    it("type-checks game", () => {
      run("game", "wrangler", "types");
      run("game", "tsc", "--build", "--force");
    });
  }

  it("runs duck, which remembers its foods after a kill", async () => {
    const main = join(examples, "duck/index.ts");
    const server = await startWorkerd({ main, objects: { DUCK: "RubberDuck" } });
    onTestFinished(server.dispose);
    await fetch(`${server.url}/name`, { method: "POST", body: "Puddle" });
    await fetch(`${server.url}/foods`, { method: "POST", body: "herring" });
    await server.kill();
    await server.start();
    expect(await (await fetch(server.url)).json()).toBe("Puddle likes 1 foods");
  });
});
