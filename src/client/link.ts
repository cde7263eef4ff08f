import { type ClientFrame, type Hello, MARK } from "../live/frames.js";
import { type Data, OPEN, type Socket } from "./dialer.js";

/** A little less than the burst that a room allows, since the two clocks differ. */
const BURST_MS = 4500;

type Timer = ReturnType<typeof setTimeout>;

function cancel(timer: Timer | undefined): void {
  if (timer !== undefined) clearTimeout(timer);
}

/** One open socket: it keeps to the room's rate, shows that it is alive, and notices a silent room. */
export class Link {
  /** Undefined for a room of the first release, which says no hello. */
  hello: Hello | undefined;
  readonly #socket: Socket;
  readonly #heartbeatMs: number;
  readonly #silent: () => void;
  /** For each auto-response on its way, whether it answers a heartbeat rather than the app. */
  #expected: boolean[] = [];
  /** One runs from the last message that was heard, and the other from the last beat. */
  #hearing: Timer | undefined;
  #sending: Timer | undefined;
  /** When the room will count all that was sent as paid for. */
  #paidAt = 0;

  constructor(socket: Socket, heartbeatMs: number, silent: () => void) {
    this.#socket = socket;
    this.#heartbeatMs = heartbeatMs;
    this.#silent = silent;
  }

  /** Calls `then` unless a frame comes first. */
  expectFrame(ms: number, then: () => void): void {
    cancel(this.#hearing);
    this.#hearing = setTimeout(then, ms);
  }

  /** `patience` stretches the wait for the next frame, which may be a large state. */
  greet(hello: Hello, patience: number): void {
    if (!(hello.messagesPerSecond > 0) || !Array.isArray(hello.beat))
      throw new Error("a bad hello");
    this.hello = hello;
    this.#expected = [];
    this.#rest(patience);
    if (this.#sending === undefined) this.#beatLater();
  }

  /** Takes note of a message. Returns whether it answers a heartbeat, and so is not the app's. */
  hears(data: string | ArrayBuffer): boolean {
    if (this.hello || (typeof data === "string" && data.startsWith(MARK))) this.#rest(1);
    return data === this.hello?.beat[1] && this.#expected.shift() === true;
  }

  #rest(patience: number): void {
    const { hello } = this;
    const ms = this.#heartbeatMs;
    cancel(this.#hearing);
    if (!hello || ms === 0) return;
    this.expectFrame(ms, () => {
      this.expectFrame(Math.min(ms * patience, 2 ** 31 - 1), this.#silent);
      // On an idle link both timers end together, and one beat serves both.
      if (!this.#expected.includes(true)) this.#beat();
    });
  }

  /** A room closes a client whose beats stop. Other messages do not count, as it forgets them when it sleeps. */
  #beatLater(): void {
    cancel(this.#sending);
    if (this.#heartbeatMs > 0) this.#sending = setTimeout(() => this.#beat(), this.#heartbeatMs);
  }

  #beat(): void {
    this.#beatLater();
    if (this.hello && this.#send(this.hello.beat[0])) this.#expected.push(true);
  }

  end(): void {
    cancel(this.#hearing);
    cancel(this.#sending);
  }

  /** How long the next message must wait, to keep within the room's rate. */
  get waitMs(): number {
    return this.hello ? this.#paidAfterOneMore(this.hello) - Date.now() - BURST_MS : 0;
  }

  #paidAfterOneMore({ messagesPerSecond }: Hello): number {
    return Math.max(this.#paidAt, Date.now()) + 1000 / messagesPerSecond;
  }

  /** What goes on the socket for a message of the app's own. */
  dataOf(message: Data): Data {
    const isBare = typeof message !== "string" || message === this.hello?.beat[0];
    return isBare ? message : JSON.stringify(["message", message] satisfies ClientFrame);
  }

  /** Returns false if the socket is closing, and nothing was sent. */
  send(data: Data): boolean {
    const { hello } = this;
    if (!this.#send(data)) return false;
    if (data === hello?.beat[0]) this.#expected.push(false);
    else if (hello) this.#paidAt = this.#paidAfterOneMore(hello);
    return true;
  }

  #send(data: Data): boolean {
    try {
      if (this.#socket.readyState !== OPEN) return false;
      this.#socket.send(data);
      return true;
    } catch {
      return false;
    }
  }
}
