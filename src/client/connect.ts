import ReconnectingWebSocket from "partysocket/ws";
import { checkInteger, fault, type HyperError, toHyperError } from "../error.js";
import { decode, type Wire } from "../live/codec.js";
import { ID_PARAM, isFinal, LIVE_PARAM, MARK, type RoomFrame, VERSION } from "../live/frames.js";
import { fromWire, type WireError } from "../protocol.js";
import { Listeners } from "./listeners.js";
import { disconnected, Outbox } from "./outbox.js";
import { Replica } from "./replica.js";
import type { ConnectOptions, RoomCalls, RoomClient, RoomState, RoomStatus } from "./types.js";

/** A function is asked before each attempt, so it can add a fresh token. */
type Address = string | URL | (() => string | URL | Promise<string | URL>);

/**
 * Connects to a HyperRoom, and keeps connecting until it is closed or refused for good.
 *
 * @example
 * const room = connect<typeof Board>("ws://localhost:8787/parties/board/main");
 * await room.ready;
 * await room.call.add("hello");
 * room.state.cards; // already holds the new card
 */
export function connect<Class extends { prototype: object }>(
  address: Address,
  options: ConnectOptions = {},
): RoomClient<Class> {
  return new Client(address, options);
}

/** The longest wait that a timer can hold. */
const MAX_MS = 2 ** 31 - 1;

class Client<Class> implements RoomClient<Class> {
  readonly id: string;
  readonly ready: Promise<void>;
  status: RoomStatus = "connecting";
  error: HyperError | undefined;
  readonly #replica = new Replica();
  readonly #changes = new Listeners<RoomState<Class>>();
  readonly #messages = new Listeners<string | ArrayBuffer>();
  readonly #outbox: Outbox;
  readonly #socket: ReconnectingWebSocket;
  #settleReady!: (error?: HyperError) => void;
  /** The URL of the current attempt, until its handshake succeeds. */
  #attempt: string | undefined;
  /** The room has said that it is closing the current socket. */
  #dismissed = false;

  constructor(address: Address, options: ConnectOptions) {
    const { WebSocket = globalThis.WebSocket, protocols, offlineMs = 10_000 } = options;
    const { minMs = 500, maxMs = 10_000 } = options.backoff ?? {};
    for (const [name, ms] of Object.entries({ offlineMs, minMs, maxMs })) {
      checkInteger(name, ms, 1, MAX_MS);
    }
    if (!WebSocket) {
      throw fault("BAD_CONFIG", "There is no global WebSocket. Pass one as options.WebSocket.");
    }
    // A page on plain http has no crypto.randomUUID.
    this.id = options.id ?? crypto.getRandomValues(new Uint32Array(3)).join("-");
    this.#outbox = new Outbox(offlineMs);
    this.ready = new Promise((resolve, reject) => {
      this.#settleReady = (error) => (error ? reject(error) : resolve());
    });
    // An app may watch `status` and never await this.
    this.ready.catch(() => {});

    if (typeof address !== "function") liveUrl(address, this.id);
    const nextUrl = async (): Promise<string> => {
      this.#attempt = liveUrl(typeof address === "function" ? await address() : address, this.id);
      return this.#attempt;
    };
    const socket = new ReconnectingWebSocket(nextUrl, protocols, {
      WebSocket,
      // Clients that one restart dropped should not all come back at the same moment.
      minReconnectionDelay: minMs * (1 + Math.random() / 2),
      maxReconnectionDelay: maxMs,
      reconnectionDelayGrowFactor: 2,
      connectionTimeout: 10_000,
      // Its own queue would send, on the next socket, a call that has already been rejected.
      maxEnqueuedMessages: 0,
      // This gets the event itself, while a listener gets a copy that can lose its code.
      shouldReconnectOnClose: ({ code, reason }) => {
        this.#dropped(code, reason);
        this.#dismissed = false;
        return this.status !== "closed";
      },
    });
    socket.binaryType = "arraybuffer";
    socket.addEventListener("open", () => {
      this.#attempt = undefined;
    });
    socket.addEventListener("message", ({ data }) => this.#receive(data));
    socket.addEventListener("error", ({ message }) => this.#failed(message));
    this.#socket = socket;
  }

  get state(): RoomState<Class> {
    return this.#replica.state as RoomState<Class>;
  }

  readonly call = new Proxy({} as RoomCalls<Class>, {
    // It is no thenable, and has nothing for a logger or a serializer to call.
    get: (target, name) =>
      typeof name === "symbol" || name in target || name === "then" || name === "toJSON"
        ? Reflect.get(target, name)
        : (...args: unknown[]) => this.#outbox.call(name, args),
  });

  readonly subscribe = this.#changes.add;
  readonly onMessage = this.#messages.add;

  readonly send: RoomClient<Class>["send"] = (message) => this.#outbox.send(message);

  readonly close = (): void => this.#stop(disconnected("This client was closed."));

  #receive(data: string | ArrayBuffer): void {
    if (typeof data !== "string" || !data.startsWith(MARK)) {
      this.#messages.tell(data);
      return;
    }
    try {
      this.#handle(JSON.parse(data.slice(MARK.length)));
    } catch (cause) {
      const { message } = toHyperError(cause);
      this.#stop(fault("BAD_REQUEST", `Cannot read a frame from the room: ${message}`, { cause }));
    }
  }

  #handle(frame: RoomFrame): void {
    switch (frame[0]) {
      case "state":
        this.#replica.replace(frame[1] as Wire[]);
        this.#outbox.open((data) => this.#socket.send(data as string));
        this.#settleReady();
        this.#become("open");
        break;
      case "patch":
        this.#replica.patch(frame[1]);
        this.#changes.tell(this.state);
        break;
      case "result": {
        const value = decode(frame[2]);
        this.#outbox.take(frame[1])?.resolve(value);
        break;
      }
      case "error": {
        const error = fromWire(decode(frame[2]) as WireError);
        this.#outbox.take(frame[1])?.reject(error);
        break;
      }
      case "closing":
        this.#dropped(frame[1], frame[2], frame[3] && fromWire(frame[3]));
        this.#dismissed = true;
        break;
      case "message":
        this.#messages.tell(frame[1]);
    }
  }

  #dropped(code: number, reason: string, given?: HyperError): void {
    if (this.status === "closed" || this.#dismissed) return;
    // partysocket reports a failed socket as a normal close.
    const how = code === 1000 ? "" : ` with code ${code}`;
    const text = `The connection closed${how}${reason ? `: ${reason}` : "."}`;
    const error = given ?? (isFinal(code) ? fault("FORBIDDEN", text) : disconnected(text));
    if (isFinal(code)) this.#stop(error);
    else {
      this.#outbox.cutOff(error);
      this.#become(this.status === "connecting" ? "connecting" : "reconnecting", error);
    }
  }

  /**
   * A WebSocket hides the status of a failed handshake. `routeRooms` refuses on an open socket for
   * that reason, but a wrong path or the Worker's own check does not, so ask again over HTTP.
   */
  async #failed(message: string | undefined): Promise<void> {
    if (this.status === "closed" || this.status === "open") return;
    this.#become(this.status, disconnected(`Cannot connect: ${message || "the socket failed"}`));
    if (this.status !== "connecting" || !this.#attempt) return;
    const url = new URL(this.#attempt.replace("ws", "http"));
    const init = {
      credentials: "include",
      redirect: "manual",
      signal: AbortSignal.timeout(10_000),
    };
    const response = await fetch(url, init as RequestInit).catch(() => undefined);
    response?.body?.cancel().catch(() => {});
    const status = response?.status ?? 0;
    if (this.status !== "connecting" || ![401, 403, 404].includes(status)) return;
    const code = status === 404 ? "NOT_FOUND" : "FORBIDDEN";
    this.#stop(fault(code, `Cannot connect: ${url.pathname} answers ${status}.`, { status }));
  }

  #stop(error: HyperError): void {
    if (this.status === "closed") return;
    this.status = "closed";
    this.#socket.close();
    this.#outbox.close(error);
    this.#settleReady(error);
    this.#become("closed", error);
  }

  #become(status: RoomStatus, error?: HyperError): void {
    this.status = status;
    this.error = error;
    this.#changes.tell(this.state);
  }
}

/** In a page, the address may be relative. */
function liveUrl(address: string | URL, id: string): string {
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
  return url.href.replace(/^http/, "ws");
}
