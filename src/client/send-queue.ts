import { fault, HyperError } from "../error.js";
import { exceeds } from "../live/frames.js";
import type { Data } from "./dialer.js";
import type { Link } from "./link.js";

/** Something to send. */
export interface Letter {
  /** What to put on this link. Throws if it must not be sent. */
  dataFor(link: Link): Data;
  sent?(link: Link): void;
  /** It will never be sent. */
  refused(error: HyperError): void;
  /** If given, it waits for a connection only so long, and is then refused with this. */
  expired?(): HyperError;
  /** It means nothing on another socket. */
  readonly isForThisLink?: boolean;
}

/** How many letters may wait for a connection, and how many for their turn at the room's rate. */
const MOST_OFFLINE = 500;
const MOST_PACED = 10_000;

type Timer = ReturnType<typeof setTimeout>;

export function disconnected(message: string): HyperError {
  return new HyperError(message, { code: "DISCONNECTED", status: 503 });
}

/** Sends letters in order and at the room's rate, and holds them while there is no socket. */
export class SendQueue {
  readonly #offlineMs: number;
  /** With the timer of each that can expire. */
  #waiting = new Map<Letter, Timer | undefined>();
  #link: Link | undefined;
  #pause: Timer | undefined;
  #closed: HyperError | undefined;

  constructor(offlineMs: number) {
    this.#offlineMs = offlineMs;
  }

  get isEmpty(): boolean {
    return this.#waiting.size === 0;
  }

  /** Throws if the letter cannot even wait. Returns whether it has to. */
  post(letter: Letter): boolean {
    if (this.#closed) throw this.#closed;
    const most = this.#link ? MOST_PACED : MOST_OFFLINE;
    if (this.#waiting.size >= most && !letter.isForThisLink) {
      throw disconnected(`Not sent: ${most} calls and messages are waiting for the room.`);
    }
    if (this.#link) checked(letter, this.#link);
    this.#hold(letter);
    if (this.#pause === undefined) this.#flush();
    return this.#waiting.has(letter);
  }

  #hold(letter: Letter): void {
    const { expired } = letter;
    const giveUp = (): void => {
      this.#waiting.delete(letter);
      if (expired) letter.refused(expired());
    };
    const canExpire = expired && !this.#link && this.#offlineMs !== Infinity;
    this.#waiting.set(letter, canExpire ? setTimeout(giveUp, this.#offlineMs) : undefined);
  }

  #flush(): void {
    this.#pause = undefined;
    for (const letter of this.#waiting.keys()) {
      const link = this.#link;
      if (!link) return;
      const { waitMs } = link;
      if (waitMs > 0) {
        this.#pause ??= setTimeout(() => this.#flush(), Math.ceil(waitMs));
        return;
      }
      try {
        if (!link.send(checked(letter, link))) return;
        this.#waiting.delete(letter);
        letter.sent?.(link);
      } catch (error) {
        this.#waiting.delete(letter);
        letter.refused(error as HyperError);
      }
    }
  }

  open(link: Link): void {
    if (this.#link === link) return;
    this.#link = link;
    for (const letter of this.#takeAll()) this.#hold(letter);
    this.#flush();
  }

  /** The socket has gone. `again` were sent on it, and go first on the next. */
  cutOff(again: Letter[]): void {
    if (!this.#link) return;
    this.#link = undefined;
    for (const letter of [...again, ...this.#takeAll()]) {
      if (!letter.isForThisLink) this.#hold(letter);
    }
  }

  /** There will be no other socket. */
  close(error: HyperError): void {
    this.#link = undefined;
    this.#closed = error;
    for (const letter of this.#takeAll()) letter.refused(error);
  }

  #takeAll(): Letter[] {
    const all = this.#waiting;
    this.#waiting = new Map();
    for (const timer of [...all.values(), this.#pause])
      if (timer !== undefined) clearTimeout(timer);
    this.#pause = undefined;
    return [...all.keys()];
  }
}

/** The room would close the socket on a message that is too large, and cut off its neighbours. */
function checked(letter: Letter, link: Link): Data {
  const data = letter.dataFor(link);
  const most = link.hello?.messageBytes ?? Infinity;
  if (exceeds(data, most)) throw fault("TOO_LARGE", `Not sent: a message holds ${most} bytes.`);
  return data;
}
