import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

/** The commit of each release. To add one, list it and run `npm run fixture -- <commit>`. */
export const RELEASES = ["0f204c3", "bdf3dc5"];

/** The first release has no registered classes, generators, views or /admin. */
export const [FIRST_RELEASE, ...LATER_RELEASES] = RELEASES;

const root = fileURLToPath(new URL("../../", import.meta.url));

/**
 * A release's code, from git history. It is inside the project so that its imports find
 * node_modules, and today's built package by its name.
 */
export function folderOf(commit: string): string {
  if (!/^[0-9a-f]{7,40}$/.test(commit)) throw new Error(`${commit} is not the hash of a commit.`);
  const folder = join(root, ".wrangler", "history", commit);
  if (!existsSync(folder)) {
    const input = execFileSync("git", ["archive", commit, "src", "examples", "tsconfig.json"], {
      cwd: root,
      maxBuffer: 2 ** 26,
    });
    mkdirSync(join(folder, ".."), { recursive: true });
    // Test files run at once, and none may see half a folder.
    const draft = mkdtempSync(`${folder}-`);
    try {
      execFileSync("tar", ["-x", "-f", "-", "-C", draft], { input });
      renameSync(draft, folder);
    } catch (error) {
      rmSync(draft, { recursive: true });
      if (!existsSync(folder)) throw error;
    }
  }
  return folder;
}

/** A release's src/. As an esbuild alias of "hyper-durable" it serves the subpaths too. */
export const sourceOf = (commit: string): string => join(folderOf(commit), "src");

/** The file with the rows that a release wrote. */
export function fixtureOf(commit: string): string {
  return join(root, "test", "releases", "fixtures", `${commit}.js`);
}
