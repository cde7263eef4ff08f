/** The library's limits. Sizes count as docs/limits.md describes, close to the bytes stored. */
export const LIMITS = Object.freeze({
  /** All the plain fields of one object. With their snapshots, they fit in half an isolate's 128 MB. */
  fieldBytes: 16 * 1024 * 1024,
  /** A value past this is split into pages. Storage can take twice as much, within its 128 KiB. */
  pageBytes: 32 * 1024,
  /** Levels of nesting in one value. */
  depth: 100,
  /** Characters in a field's name, a HyperMap's key or a `$once` key. */
  keyLength: 512,
  /** The names of one object's fields together, which share a row. */
  nameBytes: 48 * 1024,
  /** One HyperMap entry. Storage can take twice as much, within a row of 2 MB. */
  entryBytes: 960 * 1024,
  /** The entries of one HyperMap that running calls have read. */
  trackedBytes: 24 * 1024 * 1024,
  /** The entries of a HyperMap that is read whole, as through a stub. */
  mapReadEntries: 10_000,
  /** Steps in one batch. */
  batchSteps: 1000,
  /** The outcome that a receipt keeps, and the result that a message's reply carries. */
  receiptBytes: 48 * 1024,
  /** The senders of messages that an object still knows after `destroy` or `reset`. */
  sendersAfterReset: 10_000,
});
