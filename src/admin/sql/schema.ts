import { PLATFORM_TABLE } from "../../object/extension/rows.js";

/** `sql.exec`, without the library's guards. */
export type Exec = SqlStorage["exec"];

/** The platform's limit on the columns of a query, and on the values bound to it. */
export const MOST_VALUES = 100;

/** The platform's limit on the text of a statement. A table's column names alone can nearly fill it. */
export const STATEMENT_BYTES = 100_000;

export function quoted(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** A table, an index, a view or a trigger. */
export type SchemaItem = { kind: string; name: string; sql: string };

/** What the app has created, in that order. A virtual table makes its shadow tables by itself. */
export function schemaOf(exec: Exec): SchemaItem[] {
  const items = exec<SchemaItem>(
    "select type as kind, name, sql from sqlite_master where sql is not null order by rowid",
  ).toArray();
  const shadows = new Set(items.flatMap(shadowsOf));
  return items.filter(
    ({ kind, name }) => kind !== "table" || !(PLATFORM_TABLE.test(name) || shadows.has(name)),
  );
}

/** SQLite's own list goes by name alone, so it also has tables that the app has made. */
function shadowsOf(table: SchemaItem): string[] {
  const module = moduleOf(table);
  const endings = module?.startsWith("rtree") ? ["node", "parent", "rowid"] : [];
  if (module === "fts5") {
    endings.push("data", "idx", "config");
    const keepsSome = optionOf(table, "contentless_unindexed", "contentless_u") === "1";
    if (keepsSome || optionOf(table, "content", "c") === undefined) endings.push("content");
    if (optionOf(table, "columnsize", "col") !== "0") endings.push("docsize");
  }
  return endings.map((ending) => `${table.name}_${ending}`);
}

/** A foreign key. */
export interface Reference {
  readonly table: string;
  readonly columns: readonly string[];
}

/**
 * The ordinary tables, each after those that it refers to, and the foreign keys that no order can put
 * that way. In any other order SQLite reads all of a child table for each row of its parent.
 */
export function parentsFirst(
  exec: Exec,
  schema: readonly SchemaItem[],
): { tables: SchemaItem[]; loops: Reference[] } {
  const ordinary = schema.filter((item) => item.kind === "table" && !isVirtual(item));
  const folded = (name: string): string => name.replace(/[A-Z]/g, (one) => one.toLowerCase());
  const byName = new Map(ordinary.map((table) => [folded(table.name), table]));
  const [begun, done] = [new Set<SchemaItem>(), new Set<SchemaItem>()];
  const loops: Reference[] = [];
  const visit = (table: SchemaItem): void => {
    if (begun.has(table)) return;
    begun.add(table);
    const keys = exec<{ parent: string; columns: string }>(
      `select "table" as parent, json_group_array("from") as columns
       from pragma_foreign_key_list(?) group by id`,
      table.name,
    );
    for (const key of keys.toArray()) {
      const parent = byName.get(folded(key.parent));
      if (!parent) continue;
      visit(parent);
      if (!done.has(parent)) loops.push({ table: table.name, columns: JSON.parse(key.columns) });
    }
    done.add(table);
  };
  ordinary.forEach(visit);
  return { tables: [...done], loops };
}

/** Where a table's rows come from. */
export type Contents =
  | "own"
  /** A full-text index of another table. */
  | "rebuilt"
  /** It shows another table's. */
  | "none"
  /** A full-text index that keeps no text, or an unknown module. */
  | "unreadable";

const TOKEN =
  /--[^\n]*|\/\*[\s\S]*?\*\/|"(?:[^"]|"")*"|'(?:[^']|'')*'|`(?:[^`]|``)*`|\[[^\]]*\]|[\w$\x80-\uffff]+|\S/g;

/** The words and marks of a statement, in lower case, without its comments. */
function tokensOf(sql: string): string[] {
  return (sql.toLowerCase().match(TOKEN) ?? []).filter((token) => !/^(--|\/\*)/.test(token));
}

function unquoted(token: string): string {
  return /^["'`[]/.test(token) ? token.slice(1, -1) : token;
}

export function isVirtual({ sql }: SchemaItem): boolean {
  return /^create virtual/i.test(sql);
}

export function moduleOf(table: SchemaItem): string | undefined {
  if (!isVirtual(table)) return undefined;
  const tokens = tokensOf(table.sql);
  return unquoted(tokens[tokens.indexOf("using") + 1] ?? "");
}

/** An option of a full-text index, which takes any start of its name from `shortest` on. */
function optionOf({ sql }: SchemaItem, name: string, shortest: string): string | undefined {
  const tokens = tokensOf(sql);
  const at = tokens.findLastIndex(
    (token, at) => tokens[at + 1] === "=" && token.startsWith(shortest) && name.startsWith(token),
  );
  return at < 0 ? undefined : unquoted((tokens[at + 2] ?? "").replace(/^[,)]/, ""));
}

export function contentsOf(table: SchemaItem): Contents {
  const module = moduleOf(table);
  if (module === undefined || module.startsWith("rtree")) return "own";
  if (module === "fts5vocab") return "none";
  const source = optionOf(table, "content", "c");
  if (module !== "fts5" || source === "") return "unreadable";
  return source ? "rebuilt" : "own";
}

/** How to read a table. */
export interface Layout {
  readonly name: string;
  /** Those that an insert can set. */
  readonly columns: readonly string[];
  /** Those that `select *` gives, which has generated ones too. */
  readonly visible: readonly string[];
  /** A name for its rowid, if that is not one of the columns. */
  readonly rowid: string | undefined;
  /** What tells its rows apart: a column or the rowid, in the order that SQLite keeps them. */
  readonly key: readonly { name: string; collation: string; desc: number }[];
  /** A table of its rowids, if it cannot go through them in order by itself. */
  readonly rowids?: string | undefined;
  /** The first column of its primary key. */
  readonly searched: { name: string; isNumber: boolean };
}

type Column = { name: string; type: string; pk: number; hidden: number };

export function layoutOf(exec: Exec, table: SchemaItem): Layout {
  const { name } = table;
  const all = exec<Column>("select * from pragma_table_xinfo(?)", name).toArray();
  const columns = all.filter(({ hidden }) => hidden === 0).map((column) => column.name);
  const visible = all.filter(({ hidden }) => hidden !== 1).map((column) => column.name);
  const isSpatial = moduleOf(table)?.startsWith("rtree");
  const first = all.find(({ pk }) => pk === 1) ?? (isSpatial && all[0]);
  const search = (rowid: string): Layout["searched"] =>
    first
      ? { name: first.name, isNumber: /int|real|num/i.test(first.type) }
      : { name: rowid, isNumber: true };

  const [index] = exec<{ name: string }>(
    "select name from pragma_index_list(?) where origin = 'pk'",
    name,
  ).toArray();
  const hasRowid = exec("select wr from pragma_table_list(?)", name).one().wr === 0;
  if (!hasRowid) {
    const query = 'select name, coll as collation, "desc" from pragma_index_xinfo(?) where key';
    const key = exec<Layout["key"][number]>(query, index?.name ?? name).toArray();
    return { name, columns, visible, rowid: undefined, key, searched: search("") };
  }
  // A primary key with no index of its own is the rowid.
  const alias = first && !index ? first.name : undefined;
  const taken = new Set(all.map((column) => column.name.toLowerCase()));
  const rowid = alias ?? ["rowid", "_rowid_", "oid"].find((one) => !taken.has(one));
  if (rowid === undefined) throw new Error("its columns hide every name of its rowid");
  const key = [{ name: rowid, collation: "binary", desc: 0 }];
  const rowids = isSpatial ? `${name}_rowid` : undefined;
  return {
    name,
    columns,
    visible,
    rowid: alias ? undefined : rowid,
    key,
    rowids,
    searched: search(rowid),
  };
}
