/** The limits of export and import. Sizes are those of the file. */
export const ADMIN_LIMITS = Object.freeze({
  /** An export up to this size is taken at once, so the object may go on taking writes. */
  snapshotBytes: 32 * 1024 * 1024,
  /** Exports of one object that are open together. One more ends the oldest. */
  openExports: 2,
  /** What the exports of all objects in an isolate hold together. One more waits for room. */
  isolateBytes: 64 * 1024 * 1024,
  /** The part of that which snapshots may fill. An export that finds it full is read as it streams. */
  isolateSnapshotBytes: 40 * 1024 * 1024,
  /** How long an export waits for room before it fails. */
  exportWaitMs: 30_000,
  /** An export that nobody has read for this long is ended if another needs its room. */
  exportIdleMs: 60_000,
  /** Characters in one line, which is one row or one key. */
  lineLength: 16 * 1024 * 1024,
  /** Lines in an import, each about one row. Its transaction must end within the platform's 30 s. */
  importRows: 1_100_000,
  importBytes: 512 * 1024 * 1024,
  /** What an import has staged is deleted when nothing has been added to it for this long. */
  stagingMs: 60 * 60 * 1000,
});
