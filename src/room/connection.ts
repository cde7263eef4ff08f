import { fault } from "../error.js";
import { copy } from "../values/kinds.js";
import { pack } from "../values/pack.js";
import { record } from "../values/snapshot.js";
import { explain } from "../values/storable.js";
import { type Attachment, attach, attachmentOf, type Subscription } from "./attachment.js";
import { isFilter } from "./filter.js";
import { escaped, type Message } from "./sending.js";

/** A WebSocket in a room. All that it adds survives hibernation. */
export interface Connection<State = unknown> extends WebSocket {
  /** The client picks this, so it is neither unique nor proof of who the client is. */
  readonly id: string;
  /** The URL that it connected to. It is null if `state` has needed its space. */
  readonly uri: string | null;
  /** The room's name. */
  readonly server: string;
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

/** What a connection needs from its room. */
export interface Owner {
  readonly name: string;
  /** Its state or its subscriptions are being read. */
  reading(connection: Connection): void;
  /** They are about to change. Throws if they may not. */
  changing(connection: Connection): void;
  close(connection: Connection, code?: number, reason?: string): void;
  /** Whether the room has closed it, and the socket has yet to follow. */
  isClosing(connection: Connection): boolean;
}

const owners = new WeakMap<WebSocket, Owner>();

const ownerOf = (socket: WebSocket): Owner => owners.get(socket) as Owner;

/** A copy of what user code gave. Throws if hibernation would lose part of it. */
export function storable<T>(value: T): T {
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

function read(connection: Connection): Attachment {
  ownerOf(connection).reading(connection);
  return attachmentOf(connection);
}

function change(connection: Connection, changes: Partial<Attachment>): void {
  ownerOf(connection).changing(connection);
  attach(connection, changes);
}

/** An app may keep a property of its own under a name that a connection has too. */
function shadow(connection: Connection, name: string, value: unknown): void {
  Object.defineProperty(connection, name, { value, writable: true, enumerable: true });
}

/** The prototype of every connection. The platform makes the sockets, so it is never constructed. */
class RoomSocket extends WebSocket implements Connection {
  get id(): string {
    return attachmentOf(this).id;
  }

  get uri(): string | null {
    return attachmentOf(this).uri;
  }

  set uri(value: unknown) {
    shadow(this, "uri", value);
  }

  get server(): string {
    return ownerOf(this).name;
  }

  set server(value: unknown) {
    shadow(this, "server", value);
  }

  get tags(): readonly string[] {
    return attachmentOf(this).tags;
  }

  get state(): Connection["state"] {
    return read(this).state as Connection["state"];
  }

  get subscriptions(): readonly Subscription[] {
    return read(this).subscriptions;
  }

  override get readyState(): number {
    if (ownerOf(this).isClosing(this)) return WebSocket.CLOSING;
    return Reflect.get(WebSocket.prototype, "readyState", this);
  }

  setState(state: unknown): Connection["state"] {
    const next = (typeof state === "function" ? state(this.state) : state) ?? null;
    change(this, storable({ state: next }));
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
    change(this, {
      subscriptions: [...without(this, id), storable({ data: undefined, ...options, id, topic })],
    });
    return id;
  }

  unsubscribe(id: string): boolean {
    const before = this.subscriptions.length;
    change(this, { subscriptions: without(this, id) });
    return this.subscriptions.length < before;
  }

  override send(message: Message): void {
    if (ownerOf(this).isClosing(this)) throw new TypeError("Can't call send() after close().");
    super.send(escaped(this, message));
  }

  override close(code?: number, reason?: string): void {
    ownerOf(this).close(this, code, reason);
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

export function connectionOf(socket: WebSocket, owner: Owner): Connection {
  if (owners.get(socket) !== owner) {
    owners.set(socket, owner);
    Object.setPrototypeOf(socket, RoomSocket.prototype);
  }
  return socket as Connection;
}

/** After hibernation, a socket whose close was never answered can say that it is open. */
export function isOpen(socket: WebSocket): boolean {
  return socket.readyState === WebSocket.OPEN && !attachmentOf(socket).dismissed;
}
