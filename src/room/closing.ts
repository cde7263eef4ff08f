import { toHyperError } from "../error.js";
import { attachmentOf, connectionOf, sendFrame } from "./connection.js";

export const CLOSE = { normal: 1000, malformed: 1007, tooLarge: 1009, failed: 1011, flood: 1013 };

/** Whether a refusal with this HTTP status would be the same next time. */
function isLasting(status: number): boolean {
  return status >= 400 && status < 500 && status !== 408 && status !== 429;
}

/**
 * Closes a socket because of an error, which a live client gets whole. Unless `code` is given, it
 * is 4000 plus the status for an error that will last, and 1011 for any other.
 */
export function closeFor(socket: WebSocket, thrown: unknown, closeCode?: number): void {
  const { message, code, details, status = 500 } = toHyperError(thrown);
  const lasts = isLasting(status) || code === "BAD_CONFIG";
  closeCode ??= lasts ? 4000 + status : CLOSE.failed;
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
      [1005, 1006, 1015].includes(code) ? CLOSE.normal : code,
      reason,
    );
  } catch {
    // The platform has closed it already.
  }
}
