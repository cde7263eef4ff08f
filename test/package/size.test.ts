import { globSync, readFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { buildSync } from "esbuild";
import { expect, it } from "vitest";

function bundleCode(contents: string) {
  const { outputFiles, warnings } = buildSync({
    stdin: { contents, resolveDir: "." },
    bundle: true,
    minify: true,
    format: "esm",
    external: ["cloudflare:*", "react"],
    write: false,
  });
  expect(warnings).toEqual([]);
  return outputFiles[0].text;
}

const bundle = (...entries: string[]) =>
  bundleCode(entries.map((entry, at) => `export * as entry${at} from "${entry}";`).join(""));

const gzippedKib = (code: string) => gzipSync(code, { level: 9 }).length / 1024;

const CEILINGS_KIB = {
  "hyper-durable": 48,
  "hyper-durable/http": 18,
  "hyper-durable/shards": 18,
  "hyper-durable/schedule": 30,
  "hyper-durable/outbox": 52,
  "hyper-durable/room": 60,
  "hyper-durable/client": 14,
  "hyper-durable/react": 14,
  "hyper-durable/admin": 60,
};

it.each(Object.entries(CEILINGS_KIB))(
  "%s is at most %i KiB, minified and gzipped",
  (entry, ceiling) => {
    const kib = (...entries) => gzippedKib(bundle(...entries));
    const alone = kib(entry);
    console.log(
      `${entry}: ${alone.toFixed(1)} KiB, ${kib("hyper-durable", entry).toFixed(1)} with the core`,
    );
    expect(alone).toBeLessThanOrEqual(ceiling);
  },
);

it("gives a Worker that imports only `hyper` at most 14 KiB, minified and gzipped", () => {
  const kib = gzippedKib(
    bundleCode(`
      import { hyper } from "hyper-durable";
      export default {
        fetch: async (_, env) => Response.json(await hyper(env.DUCK).getByName("a").name),
      };`),
  );
  console.log(`only hyper: ${kib.toFixed(1)} KiB`);
  expect(kib).toBeLessThanOrEqual(14);
});

it("imports no file for its side effects, which a bundler would leave out", () => {
  const files = globSync("src/**/*.ts");
  expect(files).toContain("src/index.ts");
  const hasBareImport = (file) => /^import (\{\s*\} from )?"/m.test(readFileSync(file, "utf8"));
  expect(files.filter(hasBareImport)).toEqual([]);
});

it("has one copy of the core among all the entries", () => {
  const all = bundle(...Object.keys(CEILINGS_KIB));
  for (const once of ['="HyperError"', "storage would drop its methods", "is a reserved name"]) {
    expect(all.split(once).length - 1, once).toBe(1);
  }
});

it("keeps the platform out of the client, and React out of every other entry", () => {
  expect(bundle("hyper-durable/client", "hyper-durable/react")).not.toContain("cloudflare:");
  const withReact = Object.keys(CEILINGS_KIB).filter((entry) => bundle(entry).includes('"react"'));
  expect(withReact).toEqual(["hyper-durable/react"]);
});

it("keeps the outbox out of the admin's bundle", () => {
  const hasOutbox = (entry) => bundle(entry).includes("The message was dropped");
  expect(["hyper-durable/outbox", "hyper-durable/admin"].map(hasOutbox)).toEqual([true, false]);
});

it("keeps raw access to storage in the admin's bundle alone", () => {
  const withRaw = Object.keys(CEILINGS_KIB).filter((entry) => bundle(entry).includes("retire:"));
  expect(withRaw).toEqual(["hyper-durable/admin"]);
});
