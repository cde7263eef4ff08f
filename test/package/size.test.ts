import { gzipSync } from "node:zlib";
import { buildSync } from "esbuild";
import { expect, it } from "vitest";

function bundle(...entries: string[]) {
  const contents = entries.map((entry, at) => `export * as entry${at} from "${entry}";`).join("");
  const { outputFiles } = buildSync({
    stdin: { contents, resolveDir: "." },
    bundle: true,
    minify: true,
    format: "esm",
    external: ["cloudflare:*", "react"],
    write: false,
  });
  return outputFiles[0].text;
}

const CEILINGS_KIB = {
  "hyper-durable": 40,
  "hyper-durable/http": 18,
  "hyper-durable/shards": 18,
  "hyper-durable/schedule": 30,
  "hyper-durable/room": 52,
  "hyper-durable/client": 14,
  "hyper-durable/react": 14,
  "hyper-durable/admin": 48,
};

it.each(Object.entries(CEILINGS_KIB))(
  "%s is at most %i KiB, minified and gzipped",
  (entry, ceiling) => {
    const kib = (...entries) => gzipSync(bundle(...entries), { level: 9 }).length / 1024;
    const alone = kib(entry);
    console.log(
      `${entry}: ${alone.toFixed(1)} KiB, ${kib("hyper-durable", entry).toFixed(1)} with the core`,
    );
    expect(alone).toBeLessThanOrEqual(ceiling);
  },
);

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
