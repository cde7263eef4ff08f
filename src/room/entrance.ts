import { fault, toHyperError } from "../error.js";
import { handedOver } from "../hand-over.js";
import { decode } from "../live/codec.js";
import { exceeds, ID_PARAM, KEY_PARAM, LIVE_PARAM, VERSION } from "../live/frames.js";
import { type Extension, isCommitFailure } from "../object/extension.js";
import { type Attachment, attach, attachmentOf, markDismissed } from "./attachment.js";
import { farewellFor } from "./closing.js";
import { type Connection, isOpen } from "./connection.js";
import { type Connections, LIVE_TAG } from "./connections.js";
import { greet } from "./greeting.js";
import { offeredProtocols, refusalOf, socketPair, upgraded } from "./handshake.js";
import type { RoomHooks } from "./hooks.js";
import { ROOM_LIMITS } from "./options.js";

export interface EntranceHost {
  readonly core: Extension;
  readonly room: RoomHooks;
  readonly connections: Connections;
  enter(work: () => unknown): Promise<unknown>;
  notify(connection: Connection, name: string, hook: () => unknown): Promise<void>;
  report(connection: Connection, error: unknown, member: string): Promise<void>;
  rememberName(): void;
}

/** Opens a connection, and takes it through the hooks that may refuse it. */
export async function admit(host: EntranceHost, request: Request): Promise<Response> {
  const { core, room, connections } = host;
  const facts = factsOf(request);
  const [client, server] = socketPair();
  const connection = connections.of(server);
  const context = { request };
  attach(server, facts);
  if (facts.key) await replaceOld(host, facts);

  let protocol: string | undefined;
  let accepted = false;
  try {
    connections.arriving.add(connection);
    await host.enter(async () => {
      protocol = await room.getProtocol(offeredProtocols(request), context);
      const tags = checkTags(await room.getConnectionTags(connection, context));
      attach(server, { tags });
      core.ctx.acceptWebSocket(server, [...new Set(facts.live ? [LIVE_TAG, ...tags] : tags)]);
      accepted = true;
      host.rememberName();
      const verdict = await room.onConnect(connection, context);
      if (verdict === false || (verdict instanceof Response && verdict.status >= 300)) {
        connections.closeAtOnce(connection, farewellFor(await refusalOf(verdict || undefined)));
      }
    });
    connections.arriving.delete(connection);
    // A client that `onConnect` turns away never sees the state.
    if (isOpen(server)) welcome(host, connection);
  } catch (error) {
    connections.arriving.delete(connection);
    // What failed may be another call's commit or transaction, which is no verdict on this client.
    const undone = isCommitFailure(error) || toHyperError(error).code === "ROLLED_BACK";
    const refusal = undone
      ? fault("ROLLED_BACK", "A commit failed while this client joined.", { status: 503 })
      : error;
    if (!accepted) throw refusal;
    connections.closeAtOnce(connection, farewellFor(refusal));
    await host.report(connection, error, "onConnect");
  }
  return upgraded(client, protocol);
}

function welcome({ core, connections }: EntranceHost, connection: Connection): void {
  connections.sync.membersChanged();
  if (!attachmentOf(connection).live) return;
  greet(core, connection);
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
  // An app may show a connection's URL to others.
  if (key) query.delete(KEY_PARAM);
  const { state } = handedOver(request);
  return {
    id,
    live,
    key: key && /^[\w-]{16,64}$/.test(key) ? key : undefined,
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

/** A client that comes back has given up its old socket, which the room may think is open. */
async function replaceOld(host: EntranceHost, { id, key }: Partial<Attachment>): Promise<void> {
  const { core, room, connections } = host;
  for (const socket of core.ctx.getWebSockets(LIVE_TAG)) {
    const known = attachmentOf(socket);
    if (known.key !== key || known.id !== id || known.ended) continue;
    const old = connections.of(socket);
    const reason = "The client has connected again.";
    if (isOpen(old) || connections.isClosing(old))
      connections.closeAtOnce(old, { code: 1001, reason });
    connections.left(old);
    markDismissed(old, true);
    // A dead socket's own close event can come much later, and would undo the new `onConnect`.
    await host.notify(old, "onClose", () => room.onClose(old, 1006, reason, false));
  }
}
