import { frameText } from "../live/frames.js";
import type { Extension } from "../object/extension.js";
import { attach, attachmentOf } from "./attachment.js";
import { limitsOf } from "./options.js";
import { sendFrame } from "./sending.js";

/** The auto-response of a room whose app has set none. */
const BEAT = ['["beat"]', frameText(["beat"])] as const;

/** The request that each client was told of before the last, which may still be on its way. */
const formerBeats = new WeakMap<WebSocket, string>();

export function isBeat(socket: WebSocket, text: string): boolean {
  return text === attachmentOf(socket).beat || text === formerBeats.get(socket);
}

/** Tells a client the room's limits and time, and how to check the link without waking the room. */
export function greet({ ctx, options }: Extension, socket: WebSocket): void {
  const { key, beat } = attachmentOf(socket);
  if (!key) return;
  let pair = ctx.getWebSocketAutoResponse();
  if (!pair) {
    pair = new WebSocketRequestResponsePair(...BEAT);
    ctx.setWebSocketAutoResponse(pair);
  }
  if (beat !== undefined && beat !== pair.request) formerBeats.set(socket, beat);
  attach(socket, { beat: pair.request });
  sendFrame(socket, [
    "hello",
    { ...limitsOf(options()), beat: [pair.request, pair.response], now: Date.now() },
  ]);
}
