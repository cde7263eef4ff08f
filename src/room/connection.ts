import { fault } from "../error.js";
import { frameText, MARK, type RoomFrame } from "../live/frames.js";
import { copy, isObject } from "../values/kinds.js";
import { pack } from "../values/pack.js";
import { record } from "../values/snapshot.js";
import { explain } from "../values/storable.js";
import { isFilter } from "./filter.js";
import { ROOM_LIMITS } from "./options.js";

export type Message = string | ArrayBuffer | ArrayBufferView;

/** What a connection listens to. */
export interface Subscription<Data = unknown> {
  /** Unique on its connection. */
  readonly id: string;
  readonly topic: string;
  /** JSON that a payload must contain. */
  readonly filter?: unknown;
  /** Anything that `onPublish` will need. */
  readonly data: Data;
}

/** A WebSocket in a room. All that it adds survives hibernation. */
export interface Connection<State = unknown> extends WebSocket {
  /** The client picks this, so it is neither unique nor proof of who the client is. */
  readonly id: string;
  /** What `getConnectionTags` gave. */
  readonly tags: readonly string[];
  /** Frozen, and null until it is set. */
  readonly state: Readonly<State> | null;
  readonly subscriptions: readonly Subscription[];
  setState(
    state: State | null | ((previous: Readonly<State> | null) => State | null),
  ): Readonly<State> | null;
  /** Returns the subscription's id, which is random unless given. An id in use is replaced. */
  subscribe(topic: string, options?: Partial<Omit<Subscription, "topic">>): string;
  /** Returns whether there was such a subscription. */
  unsubscribe(id: string): boolean;
}

/** A socket's attachment. */
interface Attachment extends Pick<Connection, "id" | "tags" | "state" | "subscriptions"> {
  /** When it connected. */
  readonly since: number;
  /** It is from `hyper-durable/client`. */
  readonly live?: boolean;
  /** Set once a live client has been let in: the shape of the state that it was given. */
  readonly shape?: string;
  /** The room has closed it. `readyState` cannot tell that from a close by the client. */
  readonly dismissed: boolean;
}

const BLANK: Attachment = {
  id: "",
  tags: [],
  state: null,
  subscriptions: [],
  since: 0,
  dismissed: false,
};

const platform = WebSocket.prototype;
const attachments = new WeakMap<WebSocket, Attachment>();

/** Reads a socket's attachment once per wake. */
export function attachmentOf(socket: WebSocket): Attachment {
  let attachment = attachments.get(socket);
  if (!attachment) {
    attachment = freeze<Attachment>({ ...BLANK, ...platform.deserializeAttachment.call(socket) });
    attachments.set(socket, attachment);
  }
  return attachment;
}

/** Changes a socket's attachment, or throws and leaves it as it was. */
export function attach(socket: WebSocket, changes: Partial<Attachment>): void {
  const attachment = freeze({ ...attachmentOf(socket), ...changes });
  try {
    platform.serializeAttachment.call(socket, attachment);
  } catch (cause) {
    // A refused attachment must not be the one that hibernation keeps.
    platform.serializeAttachment.call(socket, attachmentOf(socket));
    throw fault(
      "TOO_LARGE",
      `A connection's state and subscriptions hold ${ROOM_LIMITS.connectionBytes} bytes together. Keep the rest in a field.`,
      { cause },
    );
  }
  attachments.set(socket, attachment);
}

/** A copy of what user code gave. Throws if hibernation would lose part of it. */
function storable<T>(value: T): T {
  try {
    record(value, [], Infinity);
  } catch (error) {
    throw explain("connection", value, error);
  }
  if (pack(value).tag === undefined) return copy(value);
  throw fault(
    "UNSTORABLE",
    "A connection's state and subscriptions hold plain data, and no instance.",
  );
}

/** A change in place would be lost at hibernation, so let it throw. */
function freeze<T>(value: T): T {
  if (!isObject(value) || ArrayBuffer.isView(value) || Object.isFrozen(value)) return value;
  Object.values(value).forEach(freeze);
  return Object.freeze(value);
}

/** The prototype of every connection. The platform makes the sockets, so it is never constructed. */
class RoomSocket extends WebSocket implements Connection {
  get id(): string {
    return attachmentOf(this).id;
  }

  get tags(): readonly string[] {
    return attachmentOf(this).tags;
  }

  get state(): Connection["state"] {
    return attachmentOf(this).state;
  }

  get subscriptions(): readonly Subscription[] {
    return attachmentOf(this).subscriptions;
  }

  setState(state: unknown): Connection["state"] {
    const next = (typeof state === "function" ? state(this.state) : state) ?? null;
    attach(this, storable({ state: next }));
    return this.state;
  }

  subscribe(topic: string, options: Partial<Subscription> = {}): string {
    const { id = crypto.randomUUID() } = options;
    if (typeof topic !== "string" || typeof id !== "string" || !isFilter(options.filter)) {
      throw fault(
        "BAD_REQUEST",
        "A subscription's topic and id must be text, and its filter JSON.",
      );
    }
    attach(this, {
      subscriptions: [...without(this, id), storable({ data: undefined, ...options, id, topic })],
    });
    return id;
  }

  unsubscribe(id: string): boolean {
    const before = this.subscriptions.length;
    attach(this, { subscriptions: without(this, id) });
    return this.subscriptions.length < before;
  }

  override send(message: Message): void {
    const forges = looksLikeFrame(message) && attachmentOf(this).live;
    super.send(forges ? frameText(["message", message]) : message);
  }

  override close(code?: number, reason?: string): void {
    if (attachmentOf(this).live) sendFrame([this], ["closing", code ?? 1000, reason ?? ""]);
    try {
      super.close(code, reason);
    } catch (error) {
      // The code or the reason was refused, and a live client already waits for the close.
      super.close();
      throw error;
    } finally {
      attach(this, { dismissed: true });
    }
  }

  // The attachment is the library's, so these two act on the state.

  override serializeAttachment(state: unknown): void {
    this.setState(state);
  }

  override deserializeAttachment(): unknown {
    return copy(this.state);
  }
}

function without({ subscriptions }: Connection, id: string): Subscription[] {
  return subscriptions.filter((subscription) => subscription.id !== id);
}

function looksLikeFrame(message: Message): message is string {
  return typeof message === "string" && message.startsWith(MARK);
}

export function connectionOf(socket: WebSocket): Connection {
  return Object.setPrototypeOf(socket, RoomSocket.prototype);
}

export function isOpen(socket: WebSocket): boolean {
  return socket.readyState === WebSocket.OPEN;
}

/** Sends `message` as it is. A socket that has closed throws, which is no concern of the others. */
function sendAll(sockets: Iterable<WebSocket>, message: Message): void {
  for (const socket of sockets) {
    try {
      platform.send.call(socket, message);
    } catch {}
  }
}

export function sendFrame(sockets: Iterable<WebSocket>, frame: RoomFrame): void {
  sendAll(sockets, frameText(frame));
}

/** Sends a message of the app's own. Unless it looks like a frame, no attachment is read. */
export function sendMessage(sockets: WebSocket[], message: Message): void {
  if (
    typeof message !== "string" &&
    !(message instanceof ArrayBuffer || ArrayBuffer.isView(message))
  ) {
    throw fault("BAD_REQUEST", "A message must be text or bytes. Use JSON.stringify.");
  }
  if (looksLikeFrame(message)) {
    for (const socket of sockets.filter(isOpen)) connectionOf(socket).send(message);
  } else sendAll(sockets, message);
}
