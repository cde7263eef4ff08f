import { fault } from "../error.js";
import { exceeds } from "../live/frames.js";
import { attachmentOf } from "./attachment.js";
import { FLOOD, farewellFor, MALFORMED, TOO_LARGE } from "./closing.js";
import type { Connection } from "./connection.js";
import { greet, isBeat } from "./greeting.js";
import { callIdOf, floods, parseFrame } from "./inbound.js";
import { limitsOf } from "./options.js";
import type { RoomParts } from "./parts.js";
import { sendMessage } from "./sending.js";

type Received = string | ArrayBuffer;

/** Takes what a socket has sent to a method, a generator or `onMessage`. */
export async function receive(
  parts: RoomParts,
  connection: Connection,
  message: Received,
): Promise<void> {
  const { core, connections } = parts;
  const { calls, order } = connections;
  const { dismissed, live } = attachmentOf(connection);
  // A client can go on sending after the room has closed its side.
  if (dismissed && !connections.isClosing(connection)) return;
  if (!isWithinLimits(parts, connection, message)) return;
  const isOwn = !live || typeof message !== "string";
  const frame = isOwn ? undefined : parseFrame(message);
  // A close waits for the client's generators, which go only as fast as it asks.
  if (frame?.[0] === "more" || frame?.[0] === "stop") {
    return calls.steer(connection, frame[1], frame[0]);
  }
  if (dismissed) return;
  if (isOwn) return await deliver(parts, connection, message);
  if (frame?.[0] === "call") return await calls.run(connection, frame, order);
  if (frame?.[0] === "message") {
    if (!autoRespond(parts, connection, frame[1])) await deliver(parts, connection, frame[1]);
    return;
  }
  // The platform has not answered a heartbeat, so the app has changed the auto-response. A ping of
  // the app's own that crosses that change looks the same, and gets no reply.
  if (isBeat(connection, message)) return greet(core, connection);
  const malformed = fault("BAD_REQUEST", "A frame was malformed. Use hyper-durable/client.");
  connections.closeAtOnce(connection, farewellFor(malformed, MALFORMED));
}

function deliver(parts: RoomParts, connection: Connection, message: Received): Promise<void> {
  const { room, hooks, connections } = parts;
  return connections.order.run(connection, async (started) => {
    if (connections.farewellOf(connection)) return;
    await hooks.notify(connection, "onMessage", () => {
      started();
      return room.onMessage(connection, message);
    });
  });
}

/** Answers as the platform would have, had the client known to send this text bare. */
function autoRespond({ core }: RoomParts, connection: Connection, text: string): boolean {
  const pair = core.ctx.getWebSocketAutoResponse();
  if (pair?.request !== text) return false;
  sendMessage([connection], pair.response);
  greet(core, connection);
  return true;
}

/** Refuses a message that is past a limit. */
function isWithinLimits(parts: RoomParts, connection: Connection, message: Received): boolean {
  const { core, connections } = parts;
  const { messageBytes, messagesPerSecond } = limitsOf(core.options());
  if (floods(connection, messagesPerSecond)) {
    const text = `A connection may send ${messagesPerSecond} messages a second.`;
    const error = fault("TOO_LARGE", text, { status: 429 });
    connections.closeAtOnce(connection, farewellFor(error, FLOOD));
    return false;
  }
  if (!exceeds(message, messageBytes)) return true;
  const error = fault("TOO_LARGE", `A message holds ${messageBytes} bytes.`);
  const id = attachmentOf(connection).live ? callIdOf(message) : undefined;
  if (id === undefined) connections.closeAtOnce(connection, farewellFor(error, TOO_LARGE));
  else connections.calls.fail(connection, id, "", error);
  return false;
}
