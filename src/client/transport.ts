import { fault, type HyperError } from "../error.js";
import type { Socket } from "./dialer.js";
import type { ConnectOptions } from "./types.js";

/** How a client reaches its room. */
export interface Transport {
  /** What a relative address starts from. */
  readonly base: string | undefined;
  open(url: string): Socket | Promise<Socket>;
  fetch(url: string): Promise<Response>;
}

const httpOf = (url: string): string => url.replace("ws", "http");

export function transportOf(options: ConnectOptions): Transport {
  const { through, protocols, WebSocket = globalThis.WebSocket } = options;
  if (through) return throughFetch(through, [protocols ?? []].flat());
  if (!WebSocket) {
    throw fault("BAD_CONFIG", "There is no global WebSocket. Pass one as options.WebSocket.");
  }
  return {
    base: Reflect.get(globalThis, "location")?.href,
    open: (url) => Reflect.construct(WebSocket, protocols ? [url, protocols] : [url]),
    fetch(url) {
      const signal = AbortSignal.timeout(10_000);
      const init = { credentials: "include", redirect: "manual", signal };
      return fetch(httpOf(url), init as RequestInit);
    },
  };
}

function throughFetch(
  through: NonNullable<ConnectOptions["through"]>,
  protocols: string[],
): Transport {
  if (typeof through.fetch !== "function") {
    throw fault("BAD_CONFIG", "options.through must have a fetch method, as a stub does.");
  }
  const ask = async (url: string, headers?: Record<string, string>): Promise<Response> =>
    (await through.fetch(new Request(httpOf(url), headers && { headers }))) as Response;
  return {
    base: "http://localhost",
    fetch: ask,
    async open(url) {
      const offer = protocols.length > 0 && { "Sec-WebSocket-Protocol": protocols.join(", ") };
      const { webSocket, status, body } = await ask(url, { Upgrade: "websocket", ...offer });
      if (!webSocket) {
        await body?.cancel();
        throw new Error(`the answer was ${status}, and no WebSocket`);
      }
      webSocket.accept();
      return webSocket as Socket;
    },
  };
}

/**
 * A WebSocket hides the status of a failed handshake. `routeRooms` refuses on an open socket for
 * that reason, but a wrong path or the Worker's own check does not, so ask again over HTTP.
 */
export async function askWhyRefused(
  transport: Transport,
  url: string,
): Promise<HyperError | undefined> {
  const response = await transport.fetch(url).catch(() => undefined);
  response?.body?.cancel().catch(() => {});
  const status = response?.status ?? 0;
  if (![401, 403, 404].includes(status)) return undefined;
  const code = status === 404 ? "NOT_FOUND" : "FORBIDDEN";
  return fault(code, `Cannot connect: ${new URL(url).pathname} answers ${status}.`, { status });
}
