import { fault } from "../error.js";
import { BEAT_PARAM, ID_PARAM, KEY_PARAM, LIVE_PARAM, VERSION } from "../live/frames.js";

/** A function is asked before each attempt, so it can add a fresh token. */
export type Address = string | URL | (() => string | URL | Promise<string | URL>);

/** A page on plain http has no crypto.randomUUID. */
export function randomText(words: number): string {
  return crypto.getRandomValues(new Uint32Array(words)).join("-");
}

/** The address as a `ws` or `wss` URL, or undefined if it cannot be one. */
export function socketUrl(address: string | URL, base: string | undefined): URL | undefined {
  try {
    const url = new URL(new URL(address, base).href.replace(/^http/, "ws"));
    url.hash = "";
    return /^wss?:$/.test(url.protocol) ? url : undefined;
  } catch {
    return undefined;
  }
}

export function liveUrl(
  address: string | URL,
  base: string | undefined,
  id: string,
  key: string,
  heartbeatMs: number,
): string {
  const url = socketUrl(address, base);
  if (!url) {
    const example = "ws://localhost:8787/parties/board/main";
    throw fault("BAD_CONFIG", `Cannot connect to "${address}". Give a URL like ${example}.`);
  }
  url.searchParams.set(ID_PARAM, id);
  url.searchParams.set(LIVE_PARAM, VERSION);
  url.searchParams.set(KEY_PARAM, key);
  url.searchParams.set(BEAT_PARAM, `${heartbeatMs}`);
  return url.href;
}
