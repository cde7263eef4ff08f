import { checkInteger, fault, type HyperError, toHyperError } from "../error.js";
import type { Wire } from "../live/codec.js";
import { isFinal, MARK, type RoomFrame } from "../live/frames.js";
import { fromWire } from "../protocol.js";
import { type Address, liveUrl, randomText } from "./address.js";
import { Calls } from "./calls.js";
import { type Data, Dialer, type Socket } from "./dialer.js";
import { Guesses } from "./guesses.js";
import { Link } from "./link.js";
import { Listeners } from "./listeners.js";
import { methodsOf } from "./methods.js";
import { Replica } from "./replica.js";
import { disconnected, SendQueue } from "./send-queue.js";
import { askWhyRefused, type Transport, transportOf } from "./transport.js";
import type {
  ConnectOptions,
  RoomCalls,
  RoomClass,
  RoomClient,
  RoomState,
  RoomStatus,
  TypeofRoom,
} from "./types.js";

/**
 * Connects to a HyperRoom, and keeps connecting until it is closed or refused for good.
 *
 * @example
 * const room = connect<typeof Board>("ws://localhost:8787/parties/board/main");
 * await room.ready;
 * await room.call.add("hello");
 * room.state.cards; // already holds the new card
 */
export function connect<Class extends RoomClass<TypeofRoom>>(
  address: Address,
  options: ConnectOptions = {},
): RoomClient<Class> {
  return new Client(address, options);
}

/** The longest wait that a timer can hold. */
const MAX_MS = 2 ** 31 - 1;
const OFFLINE_MS = 10_000;
/** However short `offlineMs` is, the first frame gets this long to follow the handshake. */
const FIRST_FRAME_MS = 250;

export class Client<Class> implements RoomClient<Class> {
  readonly id: string;
  readonly ready: Promise<void>;
  status: RoomStatus = "connecting";
  error: HyperError | undefined;
  readonly #replica = new Replica();
  readonly #guesses = new Guesses();
  readonly #changes = new Listeners<RoomState<Class>>();
  readonly #messages = new Listeners<string | ArrayBuffer>();
  readonly #queue: SendQueue;
  readonly #calls: Calls;
  readonly #dialer: Dialer;
  #link: Link | undefined;
  /** The room's state with the guesses on top, once it has arrived. */
  #shown: unknown;
  #settleReady!: (error?: HyperError) => void;
  /** Doubles whenever a link goes silent before its state has come, since that may just be large. */
  #patience = 1;
  /** How far the room's clock is ahead of the device's. */
  #skewMs = 0;

  constructor(address: Address, options: ConnectOptions) {
    const { resend = false, offlineMs = OFFLINE_MS, heartbeatMs = 15_000 } = options;
    const { minMs = 500, maxMs = 10_000 } = options.backoff ?? {};
    // Calls may wait for ever, but a socket that leads to no room must still be found out.
    const finiteMs = offlineMs === Infinity ? OFFLINE_MS : offlineMs;
    for (const [name, ms] of Object.entries({ offlineMs: finiteMs, minMs, maxMs })) {
      checkInteger(name, ms, 1, MAX_MS);
    }
    checkInteger("heartbeatMs", heartbeatMs, 0, MAX_MS);
    const transport = transportOf(options);
    this.id = options.id ?? randomText(3);
    const key = randomText(4).padEnd(16, "-");
    const urlOf = (given: string | URL): string =>
      liveUrl(given, transport.base, this.id, key, heartbeatMs);
    if (typeof address !== "function") urlOf(address);
    this.#queue = new SendQueue(offlineMs);
    this.#calls = new Calls(this.#queue, resend);
    this.ready = new Promise((resolve, reject) => {
      this.#settleReady = (error) => (error ? reject(error) : resolve());
    });
    // An app may watch `status` and never await this.
    this.ready.catch(() => {});

    this.#dialer = new Dialer({
      minMs,
      maxMs,
      nextUrl: async () => urlOf(typeof address === "function" ? await address() : address),
      open: transport.open,
      opened: (socket) => this.#opened(socket, heartbeatMs, Math.max(finiteMs, FIRST_FRAME_MS)),
      received: (data) => this.#receive(data),
      closed: (code, reason) => this.#closed(code, reason),
      failed: (message, url) => void this.#failed(transport, message, url),
    });
    this.#dialer.dialNow();
  }

  /** Whether closing this client now would cut off a call, or drop a message that waits. */
  static isBusy<Class>(client: Client<Class>): boolean {
    return client.#calls.areUnderWay || !client.#queue.isEmpty;
  }

  get state(): RoomState<Class> {
    return (this.#shown ?? this.#replica.state) as RoomState<Class>;
  }

  readonly call = methodsOf<RoomCalls<Class>>((name, args) => this.#calls.call(name, args));

  readonly optimistic: RoomClient<Class>["optimistic"] = (update) => {
    if (typeof update !== "function") {
      throw fault("BAD_REQUEST", "optimistic takes a function from a state to the next.");
    }
    return methodsOf((name, args) => {
      const progress = this.#guesses.add(update as never, () => this.#show());
      const result = this.#calls.call(name, args, progress);
      this.#show();
      return result;
    });
  };

  readonly now = (): number => Date.now() + this.#skewMs;

  readonly subscribe = this.#changes.add;
  readonly onMessage = this.#messages.add;

  readonly send: RoomClient<Class>["send"] = (message) => {
    const isBytes = message instanceof ArrayBuffer || ArrayBuffer.isView(message);
    if (!isBytes && typeof message !== "string") {
      throw fault("BAD_REQUEST", "A message must be text or bytes. Use JSON.stringify.");
    }
    let data: Data = message;
    const isWaiting = this.#queue.post({
      dataFor: (link) => link.dataOf(data),
      refused: (error) => error.code === "TOO_LARGE" && console.error(error),
    });
    // The caller may reuse its buffer.
    if (isWaiting) data = structuredClone(data);
  };

  readonly reconnect = (): void => {
    if (this.status === "closed") return;
    this.#dialer.dialNow();
    this.#lose(disconnected("The client chose to connect again."));
  };

  readonly close = (): void => this.#stop(disconnected("This client was closed."));

  #opened(socket: Socket, heartbeatMs: number, firstFrameMs: number): void {
    this.#link = new Link(socket, heartbeatMs, () => {
      if (this.status !== "open") this.#patience *= 2;
      this.#retry(disconnected("The room did not answer a heartbeat."));
    });
    this.#link.expectFrame(firstFrameMs, () => {
      const message =
        "The socket opened, but no state came. It must lead to a HyperRoom, with the query string that the client gave it.";
      if (this.status === "connecting") this.#stop(fault("BAD_CONFIG", message));
      else this.#retry(disconnected(message));
    });
  }

  #receive(data: string | ArrayBuffer): void {
    if (this.#link?.hears(data)) return;
    if (typeof data !== "string" || !data.startsWith(MARK)) {
      this.#messages.tell(data);
      return;
    }
    try {
      this.#handle(JSON.parse(data.slice(MARK.length)), this.#link as Link);
    } catch (cause) {
      const { message } = toHyperError(cause);
      this.#stop(fault("BAD_REQUEST", `Cannot read a frame from the room: ${message}`, { cause }));
    }
  }

  #handle(frame: RoomFrame, link: Link): void {
    switch (frame[0]) {
      case "hello":
        link.greet(frame[1], this.status === "open" ? 1 : this.#patience);
        this.#skewMs = typeof frame[1].now === "number" ? frame[1].now - Date.now() : 0;
        break;
      case "state":
        this.#replica.replace(frame[1] as Wire[]);
        this.#guesses.dropStarted();
        this.#shown = this.#guesses.applyTo(this.#replica.state);
        this.#queue.open(link);
        this.#settleReady();
        // A listener that heard of a refused call may have closed the client.
        if (this.#link === link) this.#become("open");
        break;
      case "patch":
        this.#replica.patch(frame[1]);
        this.#guesses.dropStarted();
        this.#show();
        break;
      case "closing":
        this.#closed(frame[1], frame[2], frame[3] && fromWire(frame[3]));
        break;
      case "message":
        this.#messages.tell(frame[1]);
        break;
      case "beat":
        break;
      default:
        this.#calls.handle(frame);
    }
  }

  #show(): void {
    if (this.#shown === undefined) return;
    const before = this.#shown;
    this.#shown = this.#guesses.applyTo(this.#replica.state);
    if (this.#shown !== before) this.#changes.tell(this.state);
  }

  #closed(code: number, reason: string, given?: HyperError): void {
    const how = code === 1000 ? "" : ` with code ${code}`;
    const text = `The connection closed${how}${reason ? `: ${reason}` : "."}`;
    if (isFinal(code)) this.#stop(given ?? fault("FORBIDDEN", text));
    else this.#retry(given ?? disconnected(text));
  }

  async #failed(transport: Transport, message: string, url: string | undefined): Promise<void> {
    this.#retry(disconnected(`Cannot connect: ${message}`));
    if (this.status !== "connecting" || !url) return;
    const refusal = await askWhyRefused(transport, url);
    if (refusal && this.status === "connecting") this.#stop(refusal);
  }

  #retry(error: HyperError): void {
    this.#dialer.redial();
    this.#lose(error);
  }

  /** The socket has gone, and another is on its way. */
  #lose(error: HyperError): void {
    this.#cutOff(error);
    if (this.status === "closed") return;
    this.#become(this.status === "connecting" ? "connecting" : "reconnecting", error);
  }

  #cutOff(error: HyperError): void {
    this.#link?.end();
    this.#link = undefined;
    this.#calls.cutOff(error);
  }

  #stop(error: HyperError): void {
    if (this.status === "closed") return;
    this.status = "closed";
    this.error = error;
    this.#dialer.hangUp();
    this.#cutOff(error);
    this.#queue.close(error);
    this.#settleReady(error);
    this.#become("closed", error);
  }

  #become(status: RoomStatus, error?: HyperError): void {
    this.status = status;
    this.error = error;
    this.#changes.tell(this.state);
  }
}
