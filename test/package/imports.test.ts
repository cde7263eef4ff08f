import { globSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, it } from "vitest";

/** For each source file, the source files that it imports, for their types too. */
const IMPORTS = new Map(
  globSync("src/**/*.ts").map((file) => [
    file,
    [...readFileSync(file, "utf8").matchAll(/^\S.*?\b(?:from )?"(\.[^"]+)\.js";/gm)].map(
      ([, path]) => join(dirname(file), `${path}.ts`),
    ),
  ]),
);

function findCircle(imports: Map<string, string[]>) {
  const done = new Set();
  const visit = (file, path) => {
    if (path.includes(file)) return [...path.slice(path.indexOf(file)), file];
    if (done.has(file)) return undefined;
    done.add(file);
    return imports
      .get(file)
      .reduce((found, next) => found ?? visit(next, [...path, file]), undefined);
  };
  return [...imports.keys()].reduce((found, file) => found ?? visit(file, []), undefined);
}

const edges = [...IMPORTS].flatMap(([file, all]) => all.map((other) => `${file} > ${other}`));

it("has no import circle", () => {
  expect(findCircle(IMPORTS)).toBeUndefined();
  const looped = new Map(IMPORTS).set("src/limits.ts", ["src/index.ts"]);
  expect(findCircle(looped)).toContain("src/limits.ts");
});

it.each([
  [
    "a part imports the wiring",
    /^src\/object\/(?!extension\/)\w+\/.* > src\/object\/(core\.ts|extension)/,
  ],
  [
    "values or live import the platform's side",
    /^src\/(values|live)\/.* > src\/(object|state|storage|stub)/,
  ],
  ["state or storage import the object", /^src\/(state|storage)\/.* > src\/object/],
  [
    "a subpath reaches past the extension",
    /^src\/(?!object|stub|index)\w+\/.* > src\/object\/(?!extension|hyper-durable)/,
  ],
  [
    "a subpath imports state or storage",
    /^src\/(?!object\/|state\/|storage\/|stub\/)\w+\/.* > src\/(state|storage)\//,
  ],
])("has no place where %s", (_, pattern) => {
  expect(edges.filter((edge) => pattern.test(edge))).toEqual([]);
});

it("hands subpaths none of the core's own classes", () => {
  const files = ["src/object/extension.ts", ...globSync("src/object/extension/*.ts")];
  const passedOn = files.flatMap(
    (file) => readFileSync(file, "utf8").match(/^export (type )?[{*][^;]*;/gm) ?? [],
  );
  const isInner =
    /\b(Core|Fields?|Committed|LoadedEntries|ENTRIES|Store|Write)\b|\*(?!.*\/layout\.js)/;
  expect(passedOn.length).toBeGreaterThan(0);
  expect(passedOn.filter((line) => isInner.test(line))).toEqual([]);
});
