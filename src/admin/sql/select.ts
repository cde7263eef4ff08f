import { PREFIX } from "../../object/extension/rows.js";
import { bindingOf, type Cell, cellOf, exactly } from "./cells.js";
import { type Exec, type Layout, MOST_VALUES, quoted } from "./schema.js";

/** Rows can be large, so a read keeps only about this much. */
const READ_BYTES = 1024 * 1024;

export interface Selection {
  /** The key of the row before the first. */
  readonly after?: readonly Cell[] | undefined;
  /** The key of the one row to read. */
  readonly at?: readonly Cell[];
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

type Condition = readonly [sql: string, ...values: unknown[]];

/** Reads on from a key, since a cursor that stayed open between reads would lock the table. */
export function select(exec: Exec, layout: Layout, selection: Selection): Selected {
  const { after, at, search, limit } = selection;
  const { columns, rowid, key } = layout;
  const names = rowid === undefined ? columns : [rowid, ...columns];
  const matching = search ? [searchFor(layout, search)] : [];
  const rows: Cell[][] = [];
  let bytes = 0;
  let hasMore = false;
  for (const range of after ? rangesAfter(layout, after) : [at ? matchKey(layout, at) : []]) {
    if (hasMore) break;
    const found = read(exec, layout, names, [...range, ...matching], limit - rows.length + 1);
    for (const row of found) {
      hasMore = rows.length === limit || bytes > READ_BYTES;
      if (hasMore) continue;
      for (const value of row) bytes += value instanceof ArrayBuffer ? value.byteLength : 8;
      rows.push(row.map(cellOf));
    }
  }
  const last = rows.at(-1) as Cell[];
  return {
    names,
    rows,
    next: hasMore ? key.map(({ name }) => last[names.indexOf(name)] as Cell) : undefined,
  };
}

function searchFor({ searched }: Layout, search: string): Condition {
  const column = quoted(searched.name);
  return searched.isNumber
    ? [`${column} = ?`, search.trim()]
    : [`${column} between ? and ? || char(1114111)`, search, search];
}

/** All rows after a key, in order. One comparison would not do for columns that run both ways. */
function rangesAfter(layout: Layout, after: readonly Cell[]): Condition[][] {
  return layout.key.map((_, last) => matchKey(layout, after.slice(0, last + 1), last)).reverse();
}

/** The rows whose key starts with these cells, but comes later in the column `later`. */
function matchKey({ key }: Layout, cells: readonly Cell[], later?: number): Condition[] {
  return key.slice(0, cells.length).map(({ name, collation, desc }, at) => {
    const [sql, value] = bindingOf(cells[at]);
    const operator = at !== later ? "=" : desc ? "<" : ">";
    // Without the plus, a cast would make the comparison take the column's text for numbers.
    return [`${quoted(name)} ${operator} +${sql} collate ${quoted(collation)}`, value];
  });
}

function* read(
  exec: Exec,
  { name: table, visible, rowid, key, rowids }: Layout,
  names: readonly string[],
  conditions: readonly Condition[],
  limit: number,
): Generator<SqlStorageValue[]> {
  const order = key.map(
    ({ name, collation, desc }) =>
      `${quoted(name)} collate ${quoted(collation)} ${desc ? "desc" : "asc"}`,
  );
  let choice = `where ${["1", ...conditions.map(([sql]) => sql)].join(" and ")}
    order by ${order} limit cast(? as integer)`;
  if (rowids) {
    const id = quoted(key[0]?.name as string);
    const ids = `select ${id} from (select rowid as ${id} from ${quoted(rowids)}) ${choice}`;
    choice = `where ${id} in (${ids}) order by ${order}`;
  }
  // Columns go by their place, since their names could make the statement too long.
  const query = (list: string, given: readonly string[]): IterableIterator<SqlStorageValue[]> => {
    const wanted = given.flatMap((name, at) => (names.includes(name) ? [exactly(`c${at}`)] : []));
    return exec(
      `with "${PREFIX}rows" (${given.map((_, at) => `c${at}`)})
       as (select ${list} from ${quoted(table)} ${choice}) select ${wanted} from "${PREFIX}rows"`,
      ...conditions.flatMap(([, ...values]) => values),
      limit,
    ).raw();
  };
  if (rowid === undefined) yield* query("*", visible);
  else if (visible.length < MOST_VALUES) yield* query(`${quoted(rowid)}, *`, [rowid, ...visible]);
  else {
    // The rowid of the widest table is one value too many for a query.
    const firsts = [...query(quoted(rowid), [rowid])];
    for (const row of query("*", visible)) yield (firsts.shift() ?? []).concat(row);
  }
}
