import { defineConfig } from "tsup";
import { textImportsForEsbuild } from "./tools/text-imports.js";

const subpaths = ["http", "shards", "schedule", "outbox", "room", "client", "react", "admin"];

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
  plugins: [
    {
      // esbuild imports each chunk that an entry reaches, if only for its side effects. The package
      // declares that it has none, so a user's bundler would skip such an import and warn of it.
      name: "no-bare-imports",
      renderChunk: (code) => ({ code: code.replace(/^import "\.\/chunk-\w+\.js";\n/gm, "") }),
    },
  ],
  clean: true,
  external: ["cloudflare:workers"],
});
