import { isObject } from "../../values/kinds.js";

// The platform gives every number as a double, and text as UTF-16. So a cell is read and written in a
// form that keeps its type and every bit: in a file, as JSON.

/** A select of this expression gives a string for an integer, and tagged bytes for text or a blob. */
export function exactly(column: string): string {
  return `case typeof(${column}) when 'integer' then cast(${column} as text)
    when 'text' then cast('t' || ${column} as blob) when 'blob' then cast('b' || ${column} as blob)
    else ${column} end`;
}

/** Text, a whole number, a fraction or null as it is, and anything else under a tag. */
export type Cell = string | number | null | Record<string, string | number>;

const TEXT = "t".charCodeAt(0);
const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

/** From what `exactly` gave. */
export function cellOf(value: SqlStorageValue): Cell {
  if (value === null) return null;
  if (typeof value === "string") {
    return Number.isSafeInteger(Number(value)) ? Number(value) : { $BigInt: value };
  }
  if (typeof value === "number") {
    const isFraction = Number.isFinite(value) && !Number.isInteger(value);
    return isFraction ? value : { $real: Object.is(value, -0) ? "-0" : `${value}` };
  }
  const bytes = new Uint8Array(value, 1);
  if (new Uint8Array(value)[0] !== TEXT) return { $Uint8Array: bytes.toBase64() };
  try {
    return decoder.decode(bytes);
  } catch {
    return { $textBytes: bytes.toBase64() };
  }
}

const INTEGER = "cast(? as integer)";

/** The SQL that stands for a cell, and the value to bind to its one `?`. */
export function bindingOf(cell: unknown): [sql: string, value: unknown] {
  if (cell === null || typeof cell === "string") return ["?", cell];
  if (typeof cell === "number" && Number.isSafeInteger(cell)) return [INTEGER, cell];
  if (typeof cell === "number" && Number.isFinite(cell) && !Number.isInteger(cell))
    return ["?", cell];
  const [[tag, text] = [], ...more] = isObject(cell) ? Object.entries(cell) : [];
  if (typeof text === "string" && more.length === 0) {
    const isInt64 = /^-?\d{1,19}$/.test(text) && BigInt.asIntN(64, BigInt(text)) === BigInt(text);
    if (tag === "$BigInt" && isInt64) return [INTEGER, text];
    if (tag === "$real" && text !== "" && !Number.isNaN(Number(text))) return ["?", Number(text)];
    // An empty buffer would be bound as null.
    if (tag === "$Uint8Array") return ["coalesce(?, x'')", Uint8Array.fromBase64(text).buffer];
    if (tag === "$textBytes") return ["cast(? as text)", Uint8Array.fromBase64(text).buffer];
  }
  throw new TypeError("a cell is of no type that SQLite has");
}
