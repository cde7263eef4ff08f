import { execSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { onTestFinished } from "vitest";

/** An empty folder outside the checkout, for one test. */
export function emptyProject() {
  const cwd = mkdtempSync(join(tmpdir(), "hyper-durable-"));
  onTestFinished(() => rmSync(cwd, { recursive: true, force: true }));
  return {
    cwd,
    write(file, contents) {
      mkdirSync(dirname(join(cwd, file)), { recursive: true });
      writeFileSync(
        join(cwd, file),
        typeof contents === "string" ? contents : JSON.stringify(contents),
      );
    },
    run(command: string) {
      const env = { ...process.env, npm_config_prefer_offline: "true", npm_config_audit: "false" };
      try {
        return execSync(command, { cwd, env, encoding: "utf8", stdio: "pipe" });
      } catch (error) {
        throw new Error(`${command}\n${error.stdout}${error.stderr}`);
      }
    },
  };
}

/** Packs this package into a folder, and gives the file. */
export function packInto(folder: string) {
  execSync(`npm pack --pack-destination "${folder}"`, { stdio: "pipe" });
  const { name, version } = JSON.parse(readFileSync("package.json", "utf8"));
  return join(folder, `${name}-${version}.tgz`);
}
