import { bindingOf, type Cell, cellOf, exactly } from "./cells.js";
import { type Exec, type Layout, quoted } from "./schema.js";

/** Rows can be large, so a read keeps only about this much. */
const READ_BYTES = 1024 * 1024;

export interface Selection {
  /** The key of the row before the first. */
  readonly after?: readonly Cell[] | undefined;
  /** A number to find in the first column of the key, or the start of its text. */
  readonly search?: string | undefined;
  readonly limit: number;
}

export interface Selected {
  /** The rowid if it is no column, and then the columns. */
  readonly names: readonly string[];
  readonly rows: Cell[][];
  /** The `after` of the next read, unless that would find nothing. */
  readonly next: Cell[] | undefined;
}

/** Reads on from a key, since a cursor that stayed open between reads would lock the table. */
export function select(exec: Exec, layout: Layout, { after, search, limit }: Selection): Selected {
  const { columns, rowid, key, searched } = layout;
  const names = rowid === undefined ? columns : [rowid, ...columns];
  const collated = (sql: string, at: number): string =>
    `${sql} collate ${quoted(key[at]?.collation as string)}`;
  const conditions = ["1"];
  const values: unknown[] = [];
  if (after) {
    const bindings = after.map(bindingOf);
    // Without the plus, a cast would make the comparison take the column's text for numbers.
    const marks = bindings.map(([sql], at) => collated(`+${sql}`, at));
    conditions.push(`(${key.map(({ name }) => quoted(name))}) > (${marks})`);
    values.push(...bindings.map(([, value]) => value));
  }
  if (search) {
    const column = quoted(searched.name);
    conditions.push(
      searched.isNumber ? `${column} = ?` : `${column} between ? and ? || char(1114111)`,
    );
    values.push(...(searched.isNumber ? [search.trim()] : [search, search]));
  }
  const cursor = exec(
    `select ${names.map((name) => exactly(quoted(name)))} from ${quoted(layout.name)}
     where ${conditions.join(" and ")}
     order by ${key.map(({ name }, at) => collated(quoted(name), at))} limit cast(? as integer)`,
    ...values,
    limit + 1,
  );
  const rows: Cell[][] = [];
  let bytes = 0;
  let hasMore = false;
  for (const row of cursor.raw<SqlStorageValue[]>()) {
    hasMore = rows.length === limit || bytes > READ_BYTES;
    if (hasMore) continue;
    for (const value of row) bytes += value instanceof ArrayBuffer ? value.byteLength : 8;
    rows.push(row.map(cellOf));
  }
  const last = rows.at(-1) as Cell[];
  return {
    names,
    rows,
    next: hasMore ? key.map(({ name }) => last[names.indexOf(name)] as Cell) : undefined,
  };
}
