// The keys of the Scheduler's field, as both the page and an import read them. See docs/format.md.

export const BY_NAME = "name:";

/** Every shelf but `failed`, with those whose jobs have waited longest first. */
export const PENDING_SHELVES: readonly string[] = ["stalled", "running", "ready", "time"];

/** When the job under this key is to run. Undefined for any key but that of a pending job's record. */
export function timeInKey(key: string): number | undefined {
  const [shelf = "", time] = key.split(":");
  return PENDING_SHELVES.includes(shelf) ? Number(time) : undefined;
}
