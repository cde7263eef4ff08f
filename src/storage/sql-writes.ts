/**
 * A cursor counts the rows of its last statement alone, and none for a `drop`. So these queries are
 * checked by a slower way, as is one that only has such text in a string.
 */
const UNCOUNTED = /;\s*\S|\bdrop\b/i;

/** Changes with any row, and with any table, index, view or trigger. */
const VERSION = "select total_changes() || coalesce(group_concat(sql), '') as v from sqlite_master";

/** Runs a query, and calls `onWrite` if it wrote anything. Its text does not tell: `with …` may do either. */
export function execAndCheck(
  sql: SqlStorage,
  query: string,
  bindings: unknown[],
  onWrite: () => void,
): ReturnType<SqlStorage["exec"]> {
  const before = UNCOUNTED.test(query) ? sql.exec(VERSION).one().v : undefined;
  let wrote = false;
  try {
    const cursor = sql.exec(query, ...bindings);
    wrote = cursor.rowsWritten > 0;
    return cursor;
  } catch (error) {
    // `insert or fail` keeps the rows before the one that failed.
    wrote = /\bor\s+fail\b/i.test(query);
    throw error;
  } finally {
    if (wrote || (before !== undefined && sql.exec(VERSION).one().v !== before)) onWrite();
  }
}
