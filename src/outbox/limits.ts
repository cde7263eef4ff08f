import { LIMITS } from "../limits.js";

/** The limits of messages, listings and directories. */
export const MESSAGE_LIMITS = Object.freeze({
  /** One message, with its arguments and those of its reply. */
  messageBytes: 256 * 1024,
  /** The result that a reply carries. */
  resultBytes: LIMITS.receiptBytes,
  /** Messages that wait for one receiver. */
  waitingPerReceiver: 10_000,
  /** Their size, which leaves the other receivers room while one is down. */
  bytesPerReceiver: 6 * 1024 * 1024,
  /** All that wait. They count toward `LIMITS.fieldBytes` too. */
  waitingBytes: 8 * 1024 * 1024,
  /** The longest wait before a receiver that is down is tried again. It doubles from 250 ms. */
  maxBackoffMs: 5 * 60 * 1000,
  /** The shortest time between two deliveries of listings to one directory. */
  listingMs: 1000,
  /** The entries of one page of a directory. */
  pageEntries: LIMITS.mapReadEntries,
});
