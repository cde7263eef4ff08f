import { PLATFORM_TABLE } from "../../storage/store.js";

/** `sql.exec`, without the library's guards. */
export type Exec = SqlStorage["exec"];

export function quoted(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** A table, an index, a view or a trigger. */
export type SchemaItem = { kind: string; name: string; sql: string };

/** What the app has created, in that order. A virtual table makes its shadow tables by itself. */
export function schemaOf(exec: Exec): SchemaItem[] {
  const items = exec<SchemaItem>(
    `select type as kind, name, sql from sqlite_master where sql is not null
     and not (type = 'table' and name in (select name from pragma_table_list where type = 'shadow'))
     order by rowid`,
  );
  return items.toArray().filter(({ kind, name }) => kind !== "table" || !PLATFORM_TABLE.test(name));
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

export function moduleOf({ sql }: SchemaItem): string | undefined {
  const name = String.raw`(?:"(?:[^"]|"")*"|'(?:[^']|'')*'|\[[^\]]*\]|\x60[^\x60]*\x60|\S+)`;
  const pattern = new RegExp(String.raw`^create virtual table ${name}\s*using\s+\W?(\w+)`, "i");
  return /^create virtual/i.test(sql) ? (pattern.exec(sql)?.[1]?.toLowerCase() ?? "") : undefined;
}

export function contentsOf(table: SchemaItem): Contents {
  const module = moduleOf(table);
  if (module === undefined || module.startsWith("rtree")) return "own";
  if (module === "fts5vocab") return "none";
  const source = /[(,]\s*content\s*=\s*(''|""|[,)]|.)/i.exec(table.sql)?.[1];
  if (module !== "fts5" || (source && /^(''|""|[,)])$/.test(source))) return "unreadable";
  return source ? "rebuilt" : "own";
}

/** How to read a table. */
export interface Layout {
  readonly name: string;
  /** Those that an insert can set. */
  readonly columns: readonly string[];
  /** A name for its rowid, if that is not one of the columns. */
  readonly rowid: string | undefined;
  /** What tells its rows apart: a column or the rowid, and the collation of that order. */
  readonly key: readonly { name: string; collation: string }[];
  /** The first column of its primary key. */
  readonly searched: { name: string; isNumber: boolean };
}

type Column = { name: string; type: string; pk: number; hidden: number };

export function layoutOf(exec: Exec, table: SchemaItem): Layout {
  const { name } = table;
  const all = exec<Column>("select * from pragma_table_xinfo(?)", name).toArray();
  const columns = all.filter(({ hidden }) => hidden === 0).map((column) => column.name);
  const first = all.find(({ pk }) => pk === 1) ?? (moduleOf(table)?.startsWith("rtree") && all[0]);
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
    const query = "select name, coll as collation from pragma_index_xinfo(?) where key";
    const key = exec<Layout["key"][number]>(query, index?.name ?? name).toArray();
    return { name, columns, rowid: undefined, key, searched: search("") };
  }
  // A primary key with no index of its own is the rowid.
  const alias = first && !index ? first.name : undefined;
  const taken = new Set(all.map((column) => column.name.toLowerCase()));
  const rowid = alias ?? ["rowid", "_rowid_", "oid"].find((one) => !taken.has(one));
  if (rowid === undefined) throw new Error("its columns hide every name of its rowid");
  const key = [{ name: rowid, collation: "binary" }];
  return { name, columns, rowid: alias ? undefined : rowid, key, searched: search(rowid) };
}
