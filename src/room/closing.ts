import { publicMessageOf, toHyperError } from "../error.js";
import type { WireError } from "../protocol.js";
import { attachmentOf, markDismissed } from "./attachment.js";
import { sendFrame } from "./sending.js";

// Close codes.
const NORMAL = 1000;
export const GONE = 1001;
export const MALFORMED = 1007;
export const TOO_LARGE = 1009;
const FAILED = 1011;
export const FLOOD = 1013;

const { close } = WebSocket.prototype;

/** Why a socket is closed. A live client gets `error` whole. */
export interface Farewell {
  readonly code?: number | undefined;
  readonly reason?: string | undefined;
  readonly error?: WireError;
}

/** Unless `closeCode` is given, it is 4000 plus the status for an error that will last, or 1011. */
export function farewellFor(thrown: unknown, closeCode?: number): Farewell {
  const error = toHyperError(thrown);
  const { code, details, status = 500 } = error;
  const message = publicMessageOf(error);
  const isRefusal = status >= 400 && status < 500 && status !== 408 && status !== 429;
  const lasts = isRefusal || code === "BAD_CONFIG";
  // A reason holds 123 bytes.
  const { read } = new TextEncoder().encodeInto(message, new Uint8Array(123));
  return {
    code: closeCode ?? (lasts ? 4000 + status : FAILED),
    reason: message.slice(0, read),
    error: { message, properties: { code, details, status } },
  };
}

export function closeNow(socket: WebSocket, { code, reason, error }: Farewell): void {
  if (attachmentOf(socket).live) {
    const closing = ["closing", code ?? NORMAL] as const;
    sendFrame(socket, error ? [...closing, "", error] : [...closing, reason ?? ""]);
  }
  try {
    close.call(socket, code, reason);
  } catch (refusal) {
    // The code or the reason was refused, and a live client already waits for the close.
    close.call(socket);
    throw refusal;
  } finally {
    markDismissed(socket);
  }
}

/** Whether every version of the platform takes this code and reason, so that a close can wait. */
export function isAllowed({ code, reason = "" }: Farewell): boolean {
  if (code === undefined) return reason === "";
  const isReserved = [1004, 1005, 1006, 1015].includes(code);
  return code >= 1000 && code < 5000 && !isReserved && new Blob([reason]).size <= 123;
}

/** Answers a client's close frame, so that its handshake completes. */
export function finishClosing(socket: WebSocket, code: number, reason: string): void {
  try {
    // These three report that no code came, and cannot be sent.
    close.call(socket, [1005, 1006, 1015].includes(code) ? NORMAL : code, reason);
  } catch {
    // The platform has closed it already.
  }
}
