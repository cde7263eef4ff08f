import { dirname, relative, resolve } from "node:path";
import { buildSync, type Plugin } from "esbuild";

// `import text from "./file?text"` gives that file bundled and minified, as a string. This is how the
// inspector's page gets into the package, so that its users need no build step.

const SUFFIX = "?text";

function moduleOf(id: string): string {
  const { outputFiles } = buildSync({
    entryPoints: [id.slice(0, -SUFFIX.length)],
    bundle: true,
    minify: true,
    format: "esm",
    write: false,
  });
  return `export default ${JSON.stringify(outputFiles[0]?.text)};`;
}

export const textImportsForEsbuild: Plugin = {
  name: "text-imports",
  setup(build) {
    build.onResolve({ filter: /\?text$/ }, ({ path, resolveDir }) => ({
      // The path stands in a comment of the output, so it must not be this machine's.
      path: relative(".", resolve(resolveDir, `${path}.js`)),
      namespace: "text",
    }));
    build.onLoad({ filter: /./, namespace: "text" }, ({ path }) => ({
      contents: moduleOf(path.slice(0, -".js".length)),
    }));
  },
};

/** Vite would take an id that has `.css` in it for a style sheet. */
const PREFIX = "\0text:";

export const textImportsForVite = {
  name: "text-imports",
  enforce: "pre" as const,
  resolveId: (id: string, importer = ""): string | undefined =>
    id.endsWith(SUFFIX)
      ? PREFIX + Buffer.from(resolve(dirname(importer), id)).toString("hex")
      : undefined,
  load: (id: string): string | undefined =>
    id.startsWith(PREFIX)
      ? moduleOf(Buffer.from(id.slice(PREFIX.length), "hex").toString())
      : undefined,
};
