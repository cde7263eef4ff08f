// Runs tsup unless dist/ is what it last built from these very files. Installing, packing and each kind
// of test all ask for a build. This is JavaScript because an install from git runs it on the user's Node.

import { execSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";

/** All that a build reads, and what it writes. */
const PATHS = [
  "src",
  "tools",
  "package.json",
  "package-lock.json",
  "tsconfig.json",
  "tsup.config.ts",
  "dist",
];

const LAST_BUILD = ".wrangler/last-build";

/** @type {(path: string) => string[]} */
function filesIn(path) {
  if (!existsSync(path)) return [];
  if (!statSync(path).isDirectory()) return [path];
  return readdirSync(path).flatMap((name) => filesIn(join(path, name)));
}

/** @type {() => string} */
function fingerprint() {
  const hash = createHash("sha256");
  for (const file of PATHS.flatMap(filesIn)) hash.update(`\0${file}\0`).update(readFileSync(file));
  return hash.digest("hex");
}

if (!existsSync(LAST_BUILD) || readFileSync(LAST_BUILD, "utf8") !== fingerprint()) {
  execSync("tsup", { stdio: "inherit" });
  mkdirSync(dirname(LAST_BUILD), { recursive: true });
  writeFileSync(LAST_BUILD, fingerprint());
}
