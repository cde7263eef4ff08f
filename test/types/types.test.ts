import { spawnSync } from "node:child_process";
import { expect, it } from "vitest";

it("the built package's types are as the *.types.ts files say", () => {
  const { status, stdout } = spawnSync("tsc", ["-p", "test/types"], { encoding: "utf8" });
  expect({ status, stdout }).toEqual({ status: 0, stdout: "" });
});
