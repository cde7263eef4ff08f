import { readFileSync, writeFileSync } from "node:fs";
import ts from "typescript";

// Run as a script, this brings the signatures in docs/api.md up to date with the built types.

const PAGE = "docs/api.md";
const WIDTH = 100;

const { name: PACKAGE, exports: EXPORTS } = JSON.parse(readFileSync("package.json", "utf8"));
const printer = ts.createPrinter({ removeComments: true });

/** The file of types behind each name that can be imported. */
const entries = Object.entries<{ types?: string }>(EXPORTS).flatMap(([path, { types }]) =>
  types ? [[PACKAGE + path.slice(1), types] as const] : [],
);

/** A node on one line, without what only the compiler needs. */
function textOf(node: ts.Node): string {
  return printer
    .printNode(ts.EmitHint.Unspecified, node, node.getSourceFile())
    .replace(/\s+/g, " ")
    .replace(/^declare |\bthis: \{.*?\}, |(?<=[( ])_(?=[a-z])|;$/g, "")
    .replace(/\breadonly (?=[\w$]+\??:)/g, "")
    .replace(/(\?: \w+) \| undefined/g, "$1")
    .replaceAll("; }", " }")
    .replace(/\[ (.*?) \]/g, "[$1]");
}

/** Members under a symbol of the library's, and private ones, are out of a user's reach. */
function isPublic({ name }: ts.ClassElement | ts.TypeElement): boolean {
  return !name || !/^(#|\[(?!Symbol\.))/.test(name.getText());
}

/** `hiddenBase` gives the interface that a clause names, if that is the library's and is not exported. */
function signatureOf(
  node: ts.Declaration,
  hiddenBase: (type: ts.ExpressionWithTypeArguments) => ts.InterfaceDeclaration | undefined,
): string {
  const text = textOf(node);
  if (ts.isVariableDeclaration(node)) return `const ${text}`;
  // The working of a conditional type says less than its doc comment does.
  if (ts.isTypeAliasDeclaration(node) && / extends .* \? /.test(textOf(node.type))) {
    return text.replace(textOf(node.type), "…");
  }
  if (!ts.isClassDeclaration(node) && !ts.isInterfaceDeclaration(node)) return text;
  const bases = node.heritageClauses?.[0]?.types ?? [];
  const shown = bases.filter((base) => !hiddenBase(base)).map(textOf);
  const inherited = bases.flatMap((base) => [...(hiddenBase(base)?.members ?? [])]);
  const head = [
    ts.isClassDeclaration(node) ? "class" : "interface",
    `${node.name?.text}${node.typeParameters ? `<${node.typeParameters.map(textOf).join(", ")}>` : ""}`,
    ...(shown.length > 0 ? ["extends", shown.join(", ")] : []),
  ].join(" ");
  const members = [...node.members, ...inherited].filter(isPublic).map(textOf);
  const line = `${head} {${members.map((member) => ` ${member}`).join(";")} }`;
  return line.length <= WIDTH ? line : `${head} {\n  ${members.join("\n  ")}\n}`;
}

/** Each entry's exports, values first. One that an earlier entry has too is only named. */
export function signatures(): Map<string, string> {
  const files = entries.map(([, file]) => file);
  const program = ts.createProgram(files, { module: ts.ModuleKind.NodeNext, types: [] });
  const checker = program.getTypeChecker();
  const seen = new Set<ts.Symbol>();
  const isValue = ({ flags }: ts.Symbol): number => Number((flags & ts.SymbolFlags.Value) !== 0);
  const resolved = (one: ts.Symbol): ts.Symbol =>
    one.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(one) : one;
  const exportsOf = (file: string): ts.Symbol[] => {
    const module = checker.getSymbolAtLocation(program.getSourceFile(file) as ts.SourceFile);
    return checker.getExportsOfModule(module as ts.Symbol).map(resolved);
  };
  const exported = new Set(files.flatMap(exportsOf));
  const hiddenBase = (
    base: ts.ExpressionWithTypeArguments,
  ): ts.InterfaceDeclaration | undefined => {
    const symbol = checker.getSymbolAtLocation(base.expression);
    if (!symbol || exported.has(resolved(symbol))) return undefined;
    const declaration = resolved(symbol).declarations?.find(ts.isInterfaceDeclaration);
    return declaration?.getSourceFile().fileName.includes("node_modules") ? undefined : declaration;
  };
  const blockOf = (file: string): string => {
    const symbols = exportsOf(file).sort(
      (a, b) => isValue(b) - isValue(a) || a.name.localeCompare(b.name, "en"),
    );
    const again = symbols.filter((one) => seen.has(one)).map(({ name }) => name);
    const own = symbols.filter((one) => !seen.has(one) && seen.add(one));
    const lines = own.flatMap(({ declarations = [] }) =>
      declarations.map((one) => signatureOf(one, hiddenBase)),
    );
    if (again.length > 0) lines.push(`export { ${again.join(", ")} } // as above`);
    return `${lines.join("\n")}\n`;
  };
  return new Map(entries.map(([entry, file]) => [entry, blockOf(file)]));
}

/** A block of signatures starts with a comment that names its entry. */
export const BLOCK: RegExp = /^(```typescript\n\/\/ (\S+)\n)(.*?)(?=^```$)/gms;

if (import.meta.main) {
  const all = signatures();
  const page = readFileSync(PAGE, "utf8");
  writeFileSync(
    PAGE,
    page.replace(BLOCK, (_, start, entry) => start + all.get(entry)),
  );
}
