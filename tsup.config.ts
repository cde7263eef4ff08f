import { defineConfig } from "tsup";
import { textImportsForEsbuild } from "./tools/text-imports.js";

const subpaths = ["http", "shards", "schedule", "room", "client", "react", "admin"];

export default defineConfig({
  entry: {
    index: "src/index.ts",
    ...Object.fromEntries(subpaths.map((name) => [name, `src/${name}/index.ts`])),
  },
  format: "esm",
  target: "es2022",
  platform: "neutral",
  // The entries share one copy of the core.
  splitting: true,
  dts: true,
  esbuildPlugins: [textImportsForEsbuild],
  clean: true,
  external: ["cloudflare:workers"],
});
