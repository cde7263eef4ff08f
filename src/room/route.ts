import { fault, HyperError } from "../error.js";
import { handOver } from "../hand-over.js";
import { encode } from "../live/codec.js";
import { errorResponse } from "../object/extension.js";
import { isOwnOrigin } from "../origin.js";
import { decodeName } from "../url-name.js";
import { storable } from "./connection.js";
import { answerProbe, isLive, isUpgrade, refusalOf, refuseLive } from "./handshake.js";
import { ROOM_LIMITS } from "./options.js";

/** A namespace of rooms: the platform's, or one from `hyper()`. */
export interface RoomNamespace {
  idFromName(name: string): DurableObjectId;
  get(
    id: DurableObjectId,
    options?: DurableObjectNamespaceGetDurableObjectOptions,
  ): { fetch(request: Request): Promise<Response> };
}

/** Where a request is going. */
export interface Lobby<Party extends string = string> {
  party: Party;
  /** The room's name, decoded under `decodeNames` and otherwise as the URL spells it. */
  name: string;
}

// biome-ignore lint/suspicious/noConfusingVoidType: a hook with no `return` lets the request through
type Verdict = Request | Response | undefined | void;

/** Lets a connection in with its first `state`, such as an identity that the hook has checked. */
export interface Admission {
  state: unknown;
  /** To pass on in place of the original. */
  request?: Request;
}

/** Return a Response or throw a HyperError to refuse. Return a Request to pass that on instead. */
type Gate<Party extends string, Also = never> = (
  request: Request,
  lobby: Lobby<Party>,
) => Verdict | Also | Promise<Verdict | Also>;

export interface RouteRoomsOptions<Party extends string = string> {
  /** The start of the path, in place of `parties`. */
  prefix?: string;
  /** Percent-decodes the room's name, so that `a%3Ab` is the object of `getByName("a:b")`. */
  decodeNames?: boolean;
  /** Other origins whose pages may open sockets, such as `https://example.com`, or `*` for all. */
  origins?: readonly string[];
  locationHint?: DurableObjectLocationHint;
  /** Runs for a WebSocket, before any object wakes. It may also return `{ state }`. */
  onBeforeConnect?: Gate<Party, Admission>;
  /** Runs for any other request, before any object wakes. */
  onBeforeRequest?: Gate<Party>;
}

/**
 * Serves `/parties/:party/:room` for the listed namespaces, and gives null for any other path.
 *
 * @example
 * return (await routeRooms(request, { board: env.BOARD })) ?? new Response(null, { status: 404 });
 */
export async function routeRooms<Party extends string>(
  request: Request,
  rooms: Readonly<Record<Party, RoomNamespace>>,
  options: RouteRoomsOptions<NoInfer<Party>> = {},
): Promise<Response | null> {
  const { prefix = "parties", origins = [], locationHint } = options;
  const url = new URL(request.url);
  const base = `/${prefix}/`.replace(/\/+/g, "/");
  const [party, spelled] = url.pathname.slice(base.length).split("/") as [Party, string?];
  if (!url.pathname.startsWith(base) || !spelled || !Object.hasOwn(rooms, party)) return null;
  const namespace = rooms[party];
  if (!namespace?.idFromName) {
    throw fault("BAD_CONFIG", `The party ${party} has no namespace. Check wrangler.jsonc.`);
  }
  const allowed = origins.map(parseOrigin);
  const probed = answerProbe(request);
  if (probed) return probed;

  const upgrade = isUpgrade(request);
  const live = isLive(request);
  let verdict: Verdict | Admission;
  let name: string;
  try {
    name = options.decodeNames ? decodeName(spelled) : spelled;
    if (name.length > ROOM_LIMITS.nameLength) {
      throw fault("TOO_LARGE", `A room's name holds ${ROOM_LIMITS.nameLength} characters.`);
    }
    if (upgrade) checkOrigin(request.headers.get("Origin"), url, allowed);
    const gate = upgrade ? options.onBeforeConnect : options.onBeforeRequest;
    verdict = await gate?.(request, { party, name });
    if (live && verdict instanceof Response && !verdict.webSocket) throw await refusalOf(verdict);
  } catch (error) {
    if (!(error instanceof HyperError)) throw error;
    return live ? refuseLive(request, error) : errorResponse(error);
  }
  if (verdict instanceof Response) return verdict;
  let state: string | undefined;
  if (upgrade && isAdmission(verdict)) {
    state = JSON.stringify(encode(storable({ state: verdict.state }).state));
    verdict = verdict.request;
  }
  // A hook that says `return false` must not let the request through.
  if (verdict != null && !(verdict instanceof Request)) {
    throw fault(
      "BAD_CONFIG",
      "A hook of routeRooms must return a Response, a Request or nothing. onBeforeConnect may also return { state }.",
    );
  }
  const id = namespace.idFromName(name);
  const data = { base: `${base}${party}/${spelled}`, room: { name, id: `${id}` }, state };
  return await namespace
    .get(id, locationHint && { locationHint })
    .fetch(handOver(verdict ?? request, data));
}

function isAdmission(verdict: unknown): verdict is Admission {
  return Object.hasOwn(Object(verdict), "state");
}

/** An entry of `origins` as a browser would send it. `URL.origin` would lose an app's own scheme. */
function parseOrigin(origin: string): string {
  if (origin === "*" || origin === "null") return origin;
  const url = URL.canParse(origin) && new URL(origin);
  if (url && /^[^*%]+$/.test(url.host)) return `${url.protocol}//${url.host}`;
  throw fault("BAD_CONFIG", `origins has "${origin}". Write one like "https://example.com".`);
}

/** A browser lets any page open a socket, with the user's cookies. Other clients send no Origin. */
function checkOrigin(origin: string | null, url: URL, allowed: string[]): void {
  if (origin === null || isOwnOrigin(origin, url)) return;
  if (allowed.includes("*") || allowed.includes(origin)) return;
  throw fault("FORBIDDEN", `A page on ${origin} may not connect. List it in routeRooms' origins.`);
}
