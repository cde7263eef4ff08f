/** All the rows that this object has written since it woke. */
export function rowsWritten(storage: DurableObjectStorage): number {
  return storage.sql.exec<{ n: number }>("select total_changes() as n").one().n;
}
