import { spawnSync } from "node:child_process";
import { expect, it } from "vitest";

// The cart has a project of its own, since GraphQL Yoga's types bring in the DOM's.
it.each(["test/types", "examples/cart"])("%s compiles against the built package", (project) => {
  const { status, stdout } = spawnSync("tsc", ["-p", project], { encoding: "utf8" });
  expect({ status, stdout }).toEqual({ status: 0, stdout: "" });
});
