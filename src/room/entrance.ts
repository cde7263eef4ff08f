import { fault, HyperError, toHyperError } from "../error.js";
import { handedOver } from "../hand-over.js";
import { decode } from "../live/codec.js";
import { BEAT_PARAM, exceeds, ID_PARAM, KEY_PARAM, LIVE_PARAM, VERSION } from "../live/frames.js";
import { isCommitFailure } from "../object/extension.js";
import { type Attachment, attach, attachmentOf } from "./attachment.js";
import { farewellFor } from "./closing.js";
import { type Connection, isOpen } from "./connection.js";
import { LIVE_TAG } from "./connections.js";
import type { Exit } from "./exit.js";
import { greet } from "./greeting.js";
import { offeredProtocols, refusalOf, refuseLive, socketPair, upgraded } from "./handshake.js";
import { ROOM_LIMITS } from "./options.js";
import type { RoomParts } from "./parts.js";

const REPLACED = "The client has connected again.";

/** Opens a connection, after all that its client's earlier ones have left to do. */
export async function admit(parts: RoomParts, exit: Exit, request: Request): Promise<Response> {
  const { connections } = parts;
  const facts = factsOf(request);
  const [client, server] = socketPair();
  attach(server, facts);
  const connection = connections.of(server);
  if (facts.key) replaceOld(parts, exit, connection);
  connections.arriving.add(connection);
  return await connections.order.run(connection, async () => {
    if (!attachmentOf(connection).dismissed) {
      return upgraded(client, await runHooks(parts, connection, request));
    }
    // Its client tried again while it waited, so no hook hears of it.
    connections.arriving.delete(connection);
    connections.end(connection);
    return refuseLive(request, new HyperError(REPLACED));
  });
}

/** Takes a connection through the hooks that may refuse it, and gives its subprotocol. */
async function runHooks(
  parts: RoomParts,
  connection: Connection,
  request: Request,
): Promise<string | undefined> {
  const { core, room, name, hooks, connections } = parts;
  const { live } = attachmentOf(connection);
  const context = { request };
  let protocol: string | undefined;
  let accepted = false;
  const connect = async (): Promise<void> => {
    protocol = await room.getProtocol(offeredProtocols(request), context);
    const tags = checkTags(await room.getConnectionTags(connection, context));
    attach(connection, { tags });
    core.ctx.acceptWebSocket(connection, [...new Set(live ? [LIVE_TAG, ...tags] : tags)]);
    accepted = true;
    name.store();
    const verdict = await room.onConnect(connection, context);
    if (verdict === false || (verdict instanceof Response && verdict.status >= 300)) {
      connections.closeAtOnce(connection, farewellFor(await refusalOf(verdict || undefined)));
    }
  };
  try {
    connections.crowd.moved();
    await hooks.enter(connect, { renews: true });
    connections.arriving.delete(connection);
    // A client that `onConnect` turns away never sees the state.
    if (isOpen(connection)) welcome(parts, connection);
  } catch (error) {
    connections.arriving.delete(connection);
    // What failed may be another call's commit or transaction, which is no verdict on this client.
    const undone = isCommitFailure(error) || toHyperError(error).code === "ROLLED_BACK";
    const refusal = undone
      ? fault("ROLLED_BACK", "A commit failed while this client joined.", { status: 503 })
      : error;
    if (!accepted) {
      connections.end(connection);
      throw refusal;
    }
    connections.closeAtOnce(connection, farewellFor(refusal));
    await hooks.report(connection, error, "onConnect");
  }
  return protocol;
}

function welcome({ core, connections }: RoomParts, connection: Connection): void {
  connections.crowd.moved();
  connections.sync.membersChanged();
  if (!attachmentOf(connection).live) return;
  greet(core, connection);
  connections.silence.watch(connection);
  connections.sync.join(connection);
  core.changes.commitSoon();
}

/** What the request says of its connection. Throws if that is not allowed. */
function factsOf(request: Request): Partial<Attachment> {
  const url = new URL(request.url);
  const query = url.searchParams;
  const id = query.get(ID_PARAM) || crypto.randomUUID();
  const live = query.has(LIVE_PARAM);
  const key = (live && query.get(KEY_PARAM)) || undefined;
  if (live && query.get(LIVE_PARAM) !== VERSION) {
    throw fault("BAD_REQUEST", "The client and the room need the same hyper-durable version.");
  }
  if (id.length > ROOM_LIMITS.nameLength) {
    throw fault("TOO_LARGE", `A connection's id holds ${ROOM_LIMITS.nameLength} characters.`);
  }
  const beatMs = (key && Number(query.get(BEAT_PARAM))) || 0;
  // An app may show a connection's URL to others.
  if (key) for (const name of [KEY_PARAM, BEAT_PARAM]) query.delete(name);
  const { state } = handedOver(request);
  return {
    id,
    live,
    key: key && /^[\w-]{16,64}$/.test(key) ? key : undefined,
    beatMs,
    uri: url.href,
    state: (state && decode(JSON.parse(state))) ?? null,
    since: Date.now(),
  };
}

function checkTags(tags: unknown): string[] {
  const { tags: most, nameLength } = ROOM_LIMITS;
  const isTag = (tag: unknown): boolean =>
    typeof tag === "string" && tag !== "" && !exceeds(tag, nameLength);
  if (Array.isArray(tags) && tags.length <= most && tags.every(isTag)) return [...tags];
  throw fault(
    "BAD_CONFIG",
    `getConnectionTags must return up to ${most} strings, each of 1 to ${nameLength} bytes in UTF-8.`,
  );
}

/**
 * A client that comes back has given up its old socket, which the room may think is open. That
 * socket's own close event can come much later, and would undo the new `onConnect`.
 */
function replaceOld({ connections }: RoomParts, exit: Exit, connection: Connection): void {
  const { key, id } = attachmentOf(connection);
  for (const other of connections.unended()) {
    const old = attachmentOf(other);
    if (other !== connection && old.key === key && old.id === id) exit.giveUp(other, REPLACED);
  }
}
