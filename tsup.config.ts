import { existsSync } from "node:fs";
import { defineConfig } from "tsup";

const subpaths = ["http", "shards", "schedule", "room", "client"]
  .map((name) => [name, `src/${name}/index.ts`] as const)
  .filter(([, path]) => existsSync(path));

export default defineConfig({
  entry: { index: "src/index.ts", ...Object.fromEntries(subpaths) },
  format: "esm",
  target: "es2022",
  platform: "neutral",
  // The entries share one copy of the core.
  splitting: true,
  dts: true,
  clean: false,
  external: ["cloudflare:workers"],
});
