import type { WireError } from "../protocol.js";
import type { Wire } from "./codec.js";
import type { Patch } from "./patch.js";

// All that a room and a live client say to each other. Binary messages are always the app's own.

/** The query parameter that makes a connection live. Its value is the version of these frames. */
export const LIVE_PARAM = "_live";
export const VERSION = "1";
/** The query parameter in which partysocket sends its id. */
export const ID_PARAM = "_pk";
/**
 * The query parameter with a secret that one client makes up and keeps across reconnects. A client
 * of the first release sends none, and gets only the frames and edits that it knows.
 */
export const KEY_PARAM = "_key";
/**
 * The query parameter with the client's `heartbeatMs`: once greeted, it sends a beat
 * at least that often. 0 is for never. Clients of the first two releases send none.
 */
export const BEAT_PARAM = "_beat";

/** What a room tells a client that has sent a key, ahead of the state and whenever it changes. */
export interface Hello {
  messageBytes: number;
  messagesPerSecond: number;
  /** The platform answers the first with the second, without waking the room. */
  beat: [request: string, response: string];
  /** The room's `Date.now()`. Rooms of the first two releases send none. */
  now?: number;
}

export interface CallFlags {
  /** It may be sent again, and must take effect once. */
  once?: boolean;
  /** The client wants a `started` frame. */
  watched?: boolean;
}

/** How many items of a generator may be on their way, or waiting in the client. */
export const ITEM_WINDOW = 32;
/** The client asks for more each time that it has taken this many. */
export const ITEM_BATCH = 16;
/** How long a room keeps the receipt of a client's call. */
export const RECEIPT_MS = 5 * 60 * 1000;

/**
 * Each text message from a live client is one of these as JSON, or the request of `beat`. A room of
 * the first release closes on flags, `more` and `stop`, so they are sent only after `hello`.
 */
export type ClientFrame =
  | [type: "call", id: number, method: string, args: Wire, flags?: CallFlags]
  | [type: "message", text: string]
  | [type: "more", id: number]
  | [type: "stop", id: number];

/** A text message from a room is one of these if it starts with `MARK`, and the app's own if not. */
export type RoomFrame =
  | [type: "hello", hello: Hello]
  /** The reply to a heartbeat, unless the app has an auto-response of its own. */
  | [type: "beat"]
  | [type: "state", fields: Wire]
  | [type: "patch", patch: Patch]
  | [type: "result", id: number, value: Wire]
  | [type: "error", id: number, error: Wire]
  /** Any patch from here on may hold this call's changes. */
  | [type: "started", id: number]
  /** In place of a result: items follow, and then `end` or `error`. */
  | [type: "stream", id: number]
  | [type: "item", id: number, value: Wire]
  | [type: "end", id: number]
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

export function exceeds(message: string | ArrayBuffer | ArrayBufferView, bytes: number): boolean {
  if (typeof message !== "string") return message.byteLength > bytes;
  // A UTF-16 unit takes one to three bytes.
  return message.length > bytes || (message.length * 3 > bytes && new Blob([message]).size > bytes);
}
