import { fault } from "../error.js";
import { frameText, MARK, type RoomFrame } from "../live/frames.js";
import { attachmentOf } from "./attachment.js";

export type Message = string | ArrayBuffer | ArrayBufferView;

const { send } = WebSocket.prototype;

/** Sends `message` as it is. A socket that has closed throws, which is no concern of the others. */
export function sendAll(sockets: Iterable<WebSocket>, message: Message): void {
  for (const socket of sockets) {
    try {
      send.call(socket, message);
    } catch {}
  }
}

export function sendFrame(socket: WebSocket, frame: RoomFrame): void {
  sendAll([socket], frameText(frame));
}

function looksLikeFrame(message: Message): message is string {
  return typeof message === "string" && message.startsWith(MARK);
}

/** A message of the app's own, in a form that this socket's client cannot take for a frame. */
export function escaped(socket: WebSocket, message: Message): Message {
  const forges = looksLikeFrame(message) && attachmentOf(socket).live;
  return forges ? frameText(["message", message]) : message;
}

/** Sends a message of the app's own. Unless it looks like a frame, no attachment is read. */
export function sendMessage(sockets: WebSocket[], message: Message): void {
  if (
    typeof message !== "string" &&
    !(message instanceof ArrayBuffer || ArrayBuffer.isView(message))
  ) {
    throw fault("BAD_REQUEST", "A message must be text or bytes. Use JSON.stringify.");
  }
  if (!looksLikeFrame(message)) sendAll(sockets, message);
  else for (const socket of sockets) sendAll([socket], escaped(socket, message));
}
