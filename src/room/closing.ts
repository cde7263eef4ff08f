import { toHyperError } from "../error.js";
import { attachmentOf, connectionOf, sendFrame } from "./connection.js";

// Close codes.
const NORMAL = 1000;
export const MALFORMED = 1007;
export const TOO_LARGE = 1009;
const FAILED = 1011;
export const FLOOD = 1013;

/**
 * Closes a socket because of an error, which a live client gets whole. Unless `code` is given, it
 * is 4000 plus the status for an error that will last, and 1011 for any other.
 */
export function closeFor(socket: WebSocket, thrown: unknown, closeCode?: number): void {
  const { message, code, details, status = 500 } = toHyperError(thrown);
  const isRefusal = status >= 400 && status < 500 && status !== 408 && status !== 429;
  const lasts = isRefusal || code === "BAD_CONFIG";
  closeCode ??= lasts ? 4000 + status : FAILED;
  if (attachmentOf(socket).live) {
    const error = { message, properties: { code, details, status } };
    sendFrame([socket], ["closing", closeCode, "", error]);
  }
  // A reason holds 123 bytes.
  const { read } = new TextEncoder().encodeInto(message, new Uint8Array(123));
  connectionOf(socket).close(closeCode, message.slice(0, read));
}

/** Answers a client's close frame, so that its handshake completes. */
export function finishClosing(socket: WebSocket, code: number, reason: string): void {
  try {
    // These three report that no code came, and cannot be sent.
    WebSocket.prototype.close.call(
      socket,
      [1005, 1006, 1015].includes(code) ? NORMAL : code,
      reason,
    );
  } catch {
    // The platform has closed it already.
  }
}
