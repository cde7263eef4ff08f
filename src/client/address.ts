import { fault, type HyperError } from "../error.js";
import { ID_PARAM, KEY_PARAM, LIVE_PARAM, VERSION } from "../live/frames.js";

/** A function is asked before each attempt, so it can add a fresh token. */
export type Address = string | URL | (() => string | URL | Promise<string | URL>);

/** A page on plain http has no crypto.randomUUID. */
export function randomText(words: number): string {
  return crypto.getRandomValues(new Uint32Array(words)).join("-");
}

/** In a page, the address may be relative. */
export function liveUrl(address: string | URL, id: string, key: string): string {
  const page = Reflect.get(globalThis, "location")?.href;
  let url: URL | undefined;
  try {
    url = new URL(address, page);
  } catch {}
  if (!url || !/^(ws|http)s?:$/.test(url.protocol)) {
    const example = "ws://localhost:8787/parties/board/main";
    throw fault("BAD_CONFIG", `Cannot connect to "${address}". Give a URL like ${example}.`);
  }
  url.hash = "";
  url.searchParams.set(ID_PARAM, id);
  url.searchParams.set(LIVE_PARAM, VERSION);
  url.searchParams.set(KEY_PARAM, key);
  return url.href.replace(/^http/, "ws");
}

/**
 * A WebSocket hides the status of a failed handshake. `routeRooms` refuses on an open socket for
 * that reason, but a wrong path or the Worker's own check does not, so ask again over HTTP.
 */
export async function askWhyRefused(address: string): Promise<HyperError | undefined> {
  const url = new URL(address.replace("ws", "http"));
  const init = { credentials: "include", redirect: "manual", signal: AbortSignal.timeout(10_000) };
  const response = await fetch(url, init as RequestInit).catch(() => undefined);
  response?.body?.cancel().catch(() => {});
  const status = response?.status ?? 0;
  if (![401, 403, 404].includes(status)) return undefined;
  const code = status === 404 ? "NOT_FOUND" : "FORBIDDEN";
  return fault(code, `Cannot connect: ${url.pathname} answers ${status}.`, { status });
}
