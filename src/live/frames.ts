import type { WireError } from "../protocol.js";
import type { Wire } from "./codec.js";
import type { Patch } from "./patch.js";

// All that a room and a live client say to each other. Binary messages are always the app's own.

/** The query parameter that makes a connection live. Its value is the version of these frames. */
export const LIVE_PARAM = "_live";
export const VERSION = "1";
/** The query parameter in which partysocket sends its id. */
export const ID_PARAM = "_pk";

/** Each text message from a live client is one of these, as JSON. */
export type ClientFrame =
  [type: "call", id: number, method: string, args: Wire] | [type: "message", text: string];

/** A text message from a room is one of these if it starts with `MARK`, and the app's own if not. */
export type RoomFrame =
  | [type: "state", fields: Wire]
  | [type: "patch", patch: Patch]
  | [type: "result", id: number, value: Wire]
  | [type: "error", id: number, error: Wire]
  /**
   * The room is closing the connection. A client's own close event waits for the transport to end,
   * which the platform can put off for seconds. Only the first of these counts.
   */
  | [type: "closing", code: number, reason: string, error?: WireError]
  /** Text of the app's own that starts with `MARK`, and would otherwise pass for a frame. */
  | [type: "message", text: string];

export const MARK = "\x1e";

export function frameText(frame: RoomFrame): string {
  return MARK + JSON.stringify(frame);
}

/** Whether a close code means that connecting again would be refused again. */
export function isFinal(code: number): boolean {
  return code === 1008 || code >= 4000;
}
