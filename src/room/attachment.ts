import { fault } from "../error.js";
import { isObject } from "../values/kinds.js";
import { ROOM_LIMITS } from "./options.js";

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

/** All that is known of a socket after hibernation. */
export interface Attachment {
  readonly id: string;
  readonly uri: string | null;
  readonly tags: readonly string[];
  readonly state: unknown;
  readonly subscriptions: readonly Subscription[];
  /** When it connected. */
  readonly since: number;
  /** It is from `hyper-durable/client`. */
  readonly live?: boolean;
  /** A live client's secret. One of the first release has none. */
  readonly key?: string | undefined;
  /** The request of the auto-response that a live client was last told of. */
  readonly beat?: string;
  /** How often a live client has promised to send that request. 0 or absent for no promise. */
  readonly beatMs?: number;
  /** Set once a live client has been let in: the shape of the state that it was given. */
  readonly shape?: string;
  /** The room has closed it. `readyState` cannot tell that from a close by the client. */
  readonly dismissed: boolean;
  /** `onClose` has been called for it. */
  readonly ended?: boolean;
}

const BLANK: Attachment = {
  id: "",
  uri: null,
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

/** Notes that the room has closed a socket. That must not fail, even if its attachment is full. */
export function markDismissed(socket: WebSocket, ended = false): void {
  const changes = ended ? { dismissed: true, ended } : { dismissed: true };
  try {
    attach(socket, changes);
  } catch {
    attachments.set(socket, { ...attachmentOf(socket), ...changes });
  }
}

/** Changes a socket's attachment, or throws and leaves it as it was. */
export function attach(socket: WebSocket, changes: Partial<Attachment>): void {
  const attachment = freeze({ ...attachmentOf(socket), ...changes });
  let cause: unknown;
  // The URL makes way for the app's own data, and is then known only until hibernation.
  for (const kept of [attachment, { ...attachment, uri: null }]) {
    try {
      platform.serializeAttachment.call(socket, kept);
      attachments.set(socket, attachment);
      return;
    } catch (error) {
      cause = error;
    }
  }
  // A refused attachment must not be the one that hibernation keeps.
  if (Object.keys(changes).length > 0) attach(socket, {});
  throw fault(
    "TOO_LARGE",
    `A connection's state and subscriptions hold ${ROOM_LIMITS.connectionBytes} bytes together. Keep the rest in a field.`,
    { cause },
  );
}

/** A change in place would be lost at hibernation, so let it throw. */
function freeze<T>(value: T): T {
  if (!isObject(value) || ArrayBuffer.isView(value) || Object.isFrozen(value)) return value;
  Object.values(value).forEach(freeze);
  return Object.freeze(value);
}
