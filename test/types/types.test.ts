import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { expect, it } from "vitest";

// The cart has a project of its own, since GraphQL Yoga's types bring in the DOM's.
// The board's page reads its room's class, and so checks its options, without the platform's types.
const PROJECTS = ["test/types", "examples/cart", "examples/board/page"];

it.each(PROJECTS)("%s compiles against the built package", (project) => {
  const { status, stdout } = spawnSync("tsc", ["-p", project], { encoding: "utf8" });
  expect({ status, stdout }).toEqual({ status: 0, stdout: "" });
});

it("names the fix in the error for a forgotten typeof or unchecked options", () => {
  const { stdout } = spawnSync("tsc", ["-p", "test/types/mistakes"], { encoding: "utf8" });
  const expected = readFileSync("test/types/mistakes/client.ts", "utf8")
    .split("\n")
    .flatMap((line, index) => {
      const fix = line.split("; // ")[1];
      return fix ? [expect.stringMatching(`client.ts\\(${index + 1},.*${fix}`)] : [];
    });
  expect(stdout.match(/^\S.*/gm)).toEqual(expected);
});
