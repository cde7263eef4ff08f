import { frameText } from "../live/frames.js";
import type { Extension } from "../object/extension.js";
import { attach, attachmentOf } from "./attachment.js";
import { limitsOf } from "./options.js";
import { sendFrame } from "./sending.js";

/** The auto-response of a room whose app has set none. */
const BEAT = ['["beat"]', frameText(["beat"])] as const;

/** Tells a client the room's limits, and how to check the link without waking the room. */
export function greet({ ctx, options }: Extension, socket: WebSocket): void {
  if (!attachmentOf(socket).key) return;
  let pair = ctx.getWebSocketAutoResponse();
  if (!pair) {
    pair = new WebSocketRequestResponsePair(...BEAT);
    ctx.setWebSocketAutoResponse(pair);
  }
  attach(socket, { beat: pair.request });
  sendFrame(socket, ["hello", { ...limitsOf(options), beat: [pair.request, pair.response] }]);
}
