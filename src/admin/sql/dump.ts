import { fault, messageOf } from "../../error.js";
import { fittedLine } from "../format/long-text.js";
import { type Cell, cellOf, exactly } from "./cells.js";
import {
  contentsOf,
  type Exec,
  isVirtual,
  layoutOf,
  moduleOf,
  parentsFirst,
  quoted,
  type SchemaItem,
  schemaOf,
} from "./schema.js";
import { select } from "./select.js";

const MOST_ROWS = 1000;

/** The lines of a database, in an order in which they can be run: no trigger fires for a row. */
export function* sqlLines(exec: Exec): Generator<string[]> {
  const schema = schemaOf(exec);
  const of = (kind: string): SchemaItem[] => schema.filter((item) => item.kind === kind);
  const lineOf = (item: SchemaItem): string => JSON.stringify({ type: "schema", ...item });
  const ordinary = of("table").filter((table) => !isVirtual(table));
  // A foreign key may need a unique index.
  yield [...ordinary, ...of("index"), ...of("view")].map(lineOf);
  // A virtual table locks any table that is named like one of its own, so it comes after their rows.
  for (const table of [...parentsFirst(exec, schema).tables, ...of("table").filter(isVirtual)]) {
    if (isVirtual(table)) yield [lineOf(table)];
    try {
      yield* tableLines(exec, table);
    } catch (cause) {
      throw fault("UNSENDABLE", `Cannot export the table ${table.name}: ${messageOf(cause)}.`, {
        cause,
      });
    }
  }
  if (exec("select 1 from sqlite_master where name = 'sqlite_sequence'").toArray().length > 0) {
    const rows = pairsOf(exec, `select name, ${exactly("seq")} from sqlite_sequence`);
    yield rows.map(([table, value]) => JSON.stringify({ type: "sequence", table, value }));
  }
  yield of("trigger").map(lineOf);
}

function pairsOf(exec: Exec, query: string): [string, Cell][] {
  const rows = [...exec(query).raw<[string, SqlStorageValue]>()];
  return rows.map(([name, value]) => [name, cellOf(value)]);
}

function* tableLines(exec: Exec, table: SchemaItem): Generator<string[]> {
  const contents = contentsOf(table);
  if (contents === "unreadable") {
    throw new Error("it is a virtual table whose rows cannot be read back, as with content=''");
  }
  if (moduleOf(table) === "fts5") {
    const query = `select k, ${exactly("v")} from ${quoted(`${table.name}_config`)} where k != 'version'`;
    yield pairsOf(exec, query).map(([name, value]) =>
      JSON.stringify({ type: "setting", table: table.name, name, value }),
    );
  }
  if (contents !== "own") return;
  const layout = layoutOf(exec, table);
  const start = `{"type":"row","table":${JSON.stringify(table.name)}`;
  const keys = layout.columns.map((name) => `${JSON.stringify(name)}:`);
  const lineOf = (row: Cell[]): string => {
    const rowid = layout.rowid === undefined ? "" : `,"rowid":${JSON.stringify(row.shift())}`;
    return fittedLine((quote) => {
      const cells = row.map((cell) =>
        typeof cell === "string" ? quote(cell) : JSON.stringify(cell),
      );
      return `${start}${rowid},"values":{${cells.map((cell, at) => keys[at] + cell)}}}`;
    });
  };
  let after: Cell[] | undefined;
  let limit = 16;
  do {
    const { rows, next } = select(exec, layout, { after, limit });
    yield rows.map(lineOf);
    // Rows past those that a read keeps are read for nothing, so the limit follows their size.
    limit = rows.length < limit ? rows.length : Math.min(2 * limit, MOST_ROWS);
    after = next;
  } while (after);
}
