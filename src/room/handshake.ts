import { fault, type HyperError } from "../error.js";
import { LIVE_PARAM } from "../live/frames.js";
import { attach } from "./attachment.js";
import { closeNow, farewellFor } from "./closing.js";

export function isUpgrade(request: Request): boolean {
  return request.headers.get("Upgrade")?.toLowerCase() === "websocket";
}

function queryOf(request: Request, name: string): string | null {
  return new URL(request.url).searchParams.get(name);
}

export function isLive(request: Request): boolean {
  return queryOf(request, LIVE_PARAM) !== null;
}

/**
 * A live client whose first handshake fails asks again over HTTP, to learn the status. This answer
 * says that there is a room here.
 */
export function answerProbe(request: Request): Response | undefined {
  return isLive(request) && !isUpgrade(request) ? new Response(null, { status: 426 }) : undefined;
}

export function offeredProtocols(request: Request): string[] {
  return request.headers.get("Sec-WebSocket-Protocol")?.match(/[^\s,]+/g) ?? [];
}

export function socketPair(): [client: WebSocket, server: WebSocket] {
  return Object.values(new WebSocketPair()) as [WebSocket, WebSocket];
}

export function upgraded(webSocket: WebSocket, protocol: string | undefined): Response {
  const headers = protocol ? { "Sec-WebSocket-Protocol": protocol } : {};
  return new Response(null, { status: 101, webSocket, headers });
}

/** A browser hides why a handshake failed, so a live client is refused on a socket of its own. */
export function refuseLive(request: Request, error: unknown): Response {
  const [client, server] = socketPair();
  server.accept();
  attach(server, { live: true });
  closeNow(server, farewellFor(error));
  return upgraded(client, offeredProtocols(request)[0]);
}

/** The error for a hook's Response, which a socket cannot carry. */
export async function refusalOf(response?: Response): Promise<HyperError> {
  const message = (await response?.text()) || "The connection was refused.";
  const status = response?.status ?? 0;
  return fault("FORBIDDEN", message, { status: status < 400 ? 403 : status });
}
