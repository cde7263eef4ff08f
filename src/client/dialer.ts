import { messageOf } from "../error.js";

export type Data = string | ArrayBuffer | ArrayBufferView;

/** The part of a WebSocket that the client uses. */
export interface Socket {
  readonly readyState: number;
  binaryType: string;
  send(data: Data): void;
  close(code?: number): void;
  addEventListener(type: string, listener: (event: SocketEvent) => void): void;
}

export interface SocketEvent {
  readonly data?: unknown;
  readonly code?: number;
  readonly reason?: string;
  readonly message?: string;
}

export interface DialerHost {
  readonly minMs: number;
  readonly maxMs: number;
  nextUrl(): string | Promise<string>;
  open(url: string): Socket | Promise<Socket>;
  opened(socket: Socket): void;
  received(data: string | ArrayBuffer): void;
  /** An open socket has ended. */
  closed(code: number, reason: string): void;
  /** No socket opened. `url` is undefined if there was none to try. */
  failed(message: string, url: string | undefined): void;
}

export const OPEN = 1;
const ABNORMAL = 1006;
const HANDSHAKE_MS = 10_000;
/** A socket that lasts this long starts the backoff afresh. */
const STEADY_MS = 5000;

interface Attempt {
  url?: string;
  socket?: Socket;
  openedAt?: number;
}

/**
 * Opens one socket after another. A library such as partysocket waits for each one's close event,
 * which on a dead link, and often after the room's own close, is many seconds away.
 */
export class Dialer {
  readonly #host: DialerHost;
  #attempt: Attempt | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #retries = 0;

  constructor(host: DialerHost) {
    this.#host = host;
  }

  /** Gives up the current socket, and opens another at once. */
  dialNow(): void {
    this.hangUp();
    this.#retries = 0;
    void this.#dial();
  }

  /** Gives up the current socket, and opens another after the backoff. */
  redial(): void {
    const { minMs, maxMs } = this.#host;
    if (Date.now() - (this.#attempt?.openedAt ?? Infinity) >= STEADY_MS) this.#retries = 0;
    this.hangUp();
    // Clients that one restart dropped should not all come back at the same moment.
    const wait = minMs * 2 ** (this.#retries - 1) * (1 + Math.random() / 2);
    const ms = this.#retries++ === 0 ? 0 : Math.min(wait, maxMs);
    this.#timer = setTimeout(() => void this.#dial(), ms);
  }

  /** Gives up the current socket. Nothing more is heard from it. */
  hangUp(): void {
    const socket = this.#attempt?.socket;
    this.#attempt = undefined;
    if (this.#timer !== undefined) clearTimeout(this.#timer);
    if (socket) close(socket);
  }

  async #dial(): Promise<void> {
    const host = this.#host;
    const attempt: Attempt = {};
    this.#attempt = attempt;
    const fail = (message: string): void => {
      if (this.#attempt === attempt) host.failed(message, attempt.url);
    };
    try {
      attempt.url = await host.nextUrl();
      if (this.#attempt !== attempt) return;
      this.#timer = setTimeout(() => fail("there was no answer"), HANDSHAKE_MS);
      const socket = host.open(attempt.url);
      attempt.socket = socket instanceof Promise ? await socket : socket;
      this.#listen(attempt, attempt.socket, fail);
    } catch (error) {
      fail(messageOf(error));
    }
  }

  #listen(attempt: Attempt, socket: Socket, fail: (message: string) => void): void {
    const host = this.#host;
    const on = (type: string, listener: (event: SocketEvent) => void): void =>
      socket.addEventListener(type, (event) => this.#attempt === attempt && listener(event));
    const opened = (): void => {
      if (attempt.openedAt !== undefined) return;
      if (this.#timer !== undefined) clearTimeout(this.#timer);
      attempt.openedAt = Date.now();
      host.opened(socket);
    };
    const ended = ({ code = ABNORMAL, reason = "", message }: SocketEvent): void => {
      if (attempt.openedAt === undefined) fail(message || "the socket failed");
      else host.closed(code, reason);
    };
    socket.binaryType = "arraybuffer";
    on("open", opened);
    on("message", ({ data }) => host.received(data as string | ArrayBuffer));
    on("error", ended);
    on("close", ended);
    if (this.#attempt !== attempt) close(socket);
    else if (socket.readyState === OPEN) opened();
  }
}

function close(socket: Socket): void {
  try {
    socket.close(1000);
  } catch {
    // It has closed already.
  }
}
