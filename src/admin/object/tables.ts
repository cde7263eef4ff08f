import { fault } from "../../error.js";
import { PAGE_ROWS } from "../api.js";
import type { Input, Output } from "../protocol.js";
import type { Cell } from "../sql/cells.js";
import type { Exec, Layout } from "../sql/schema.js";
import { select } from "../sql/select.js";
import { stampOf } from "./stamp.js";
import { CELL } from "./summary.js";

/** Bytes of a blob that a page of rows shows. */
const BLOB_BYTES = 32;

export function rowsOf(exec: Exec, layout: Layout, paging: Input<"rows">): Output<"rows"> {
  const { after, search } = paging;
  const selection = { after: after ? JSON.parse(after) : undefined, search, limit: PAGE_ROWS };
  const { names, rows, next } = select(exec, layout, selection);
  const spelled = rows.map((row) => row.map((cell) => spelling(cell, CELL, BLOB_BYTES)));
  return {
    columns: [...names],
    rows: spelled.map((row) => row.map(({ text }) => text)),
    cut: rows.map((row, at) => {
      const columns = spelled[at]?.flatMap(({ isCut }, column) => (isCut ? [column] : [])) ?? [];
      if (columns.length === 0) return null;
      const key = JSON.stringify(layout.key.map(({ name }) => row[names.indexOf(name)]));
      return { key, stamp: stampOf(row), columns };
    }),
    next: JSON.stringify(next),
  };
}

export function wholeCell(exec: Exec, layout: Layout, input: Input<"cell">): string {
  const [row] = select(exec, layout, { at: JSON.parse(input.key), limit: 1 }).rows;
  // The key is not enough: SQLite gives the rowid of a deleted row to a new one.
  const cell = row && stampOf(row) === input.stamp ? row[input.column] : undefined;
  if (cell === undefined) throw fault("NOT_FOUND", "That row has changed or gone. Press Refresh.");
  return spelling(cell, Infinity, Infinity).text;
}

/** As SQL would spell it, up to so many characters of text or bytes of a blob. */
function spelling(
  cell: Cell,
  characters: number,
  bytes: number,
): { text: string; isCut?: boolean } {
  const quoted = (start: string, text: string, most: number): { text: string; isCut: boolean } => {
    const isCut = text.length > most;
    return { text: `${start}${text.slice(0, most)}${isCut ? "…" : ""}'`, isCut };
  };
  if (typeof cell === "string") return quoted("'", cell, characters);
  if (typeof cell !== "object" || cell === null) return { text: `${cell ?? "NULL"}` };
  const [[tag, text]] = Object.entries(cell) as [[string, string]];
  if (tag === "$BigInt") return { text };
  if (tag === "$real") return { text: /^-?\d+$/.test(text) ? `${text}.0` : text };
  return quoted("x'", Uint8Array.fromBase64(text.slice(0, 4 * bytes)).toHex(), 2 * bytes);
}
