import { spawnSync } from "node:child_process";
import { existsSync, globSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { BLOCK, signatures } from "../../tools/signatures.js";
import { samplesOf } from "./samples.js";

const pages = ["README.md", "CONTRIBUTING.md", ...globSync("{docs,examples/*}/*.md")];
const read = (file) => readFileSync(file, "utf8");

it("compiles every TypeScript sample against the built package", () => {
  // Inside the checkout, where the package can be imported by its name.
  const project = ".wrangler/samples";
  onTestFinished(() => rmSync(project, { recursive: true }));
  const write = (file, code) => {
    mkdirSync(dirname(join(project, file)), { recursive: true });
    writeFileSync(join(project, file), code);
  };
  // A sample may import the README's first one, or one of its own page that names its file.
  write("src/index.ts", samplesOf("README.md", "ts")[0].code);
  // The guide's project is built and run by guide.test.ts, with the test of its room.
  const samples = pages
    .filter((page) => page !== "docs/guide.md")
    .flatMap((page) => samplesOf(page, "tsx?").map((one) => ({ ...one, page })))
    .filter(({ file }) => file !== "test/poll.test.ts");
  for (const { page, line, code, file } of samples) {
    const name = file ? basename(file) : `${line}.${code.includes("/react") ? "tsx" : "ts"}`;
    write(`${page.replaceAll("/", "-")}/${name}`, `${code}export {};\n`);
  }
  writeFileSync(
    join(project, "env.d.ts"),
    "interface Env extends Cloudflare.Env {} declare namespace Cloudflare { interface Env { DUCK: DurableObjectNamespace<import('./src/index.js').RubberDuck> } }",
  );
  const types = ["@cloudflare/workers-types", "@cloudflare/vitest-pool-workers/types"];
  const config = {
    extends: "../../test/types/tsconfig.json",
    compilerOptions: { types, jsx: "react-jsx" },
    include: ["**/*"],
  };
  writeFileSync(join(project, "tsconfig.json"), JSON.stringify(config));

  const { status, stdout } = spawnSync("tsc", ["-p", project], { encoding: "utf8" });
  expect({ status, stdout }).toEqual({ status: 0, stdout: "" });
  expect(samples.length).toBeGreaterThan(20);
});

it("has no broken link between pages", () => {
  const anchors = (file) =>
    [...read(file).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const broken = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)]
      .filter(([, path, anchor]) => {
        const target = path ? join(dirname(page), path) : page;
        return !existsSync(target) || (anchor && !anchors(target).includes(anchor));
      })
      .map(([link]) => `${page} ${link}`),
  );
  expect(broken).toEqual([]);
});

it("gives each export's signature as it was built. `npm run docs:api` prints them anew", () => {
  const blocks = [...read("docs/api.md").matchAll(BLOCK)];
  expect(new Map(blocks.map(([, , entry, text]) => [entry, text]))).toEqual(signatures());
  expect(blocks[0][3]).toContain("function isRetryable(error: unknown): boolean");
});

it("lists every error code in the API reference", () => {
  const codes = read("src/error.ts").match(/\b[A-Z_]+(?=: \d)/g);
  const reference = read("docs/api.md");
  expect(codes.filter((name) => !reference.includes(`\`${name}\``))).toEqual([]);
});

it("lists every page in the index", () => {
  const index = read("docs/README.md");
  const names = globSync("docs/*.md").map((page) => basename(page));
  expect(names.filter((name) => !index.includes(`](${name})`))).toEqual(["README.md"]);
});
