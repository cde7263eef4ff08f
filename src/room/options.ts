import { checkInteger } from "../error.js";
import type { HyperOptions, RoomLimits } from "../object/extension.js";

/** The `static options` of a room that is meant for extending. */
export interface RoomOptions extends HyperOptions, RoomLimits {}

/** A room's limits. `options` can change the first two. */
export const ROOM_LIMITS = Object.freeze({
  messageBytes: 1024 * 1024,
  messagesPerSecond: 200,
  /** Characters in a connection's id or the name of a routed room, and UTF-8 bytes in a tag. */
  nameLength: 256,
  /** Tags on one connection. The platform allows one more, which the library uses. */
  tags: 9,
  /** Levels of nesting in a client's argument. A field holds more, so there is room to store it. */
  argumentDepth: 64,
  /** Digits of a bigint in a client's argument. */
  bigintDigits: 4096,
  /** Characters in a live client's state as it is sent, which is about that of its JSON. */
  stateBytes: 32 * 1024 * 1024,
  /** Generators that one client has open. */
  streams: 64,
  /** How long a client's heartbeats may stay away, or three of its intervals if that is longer. */
  silenceMs: 90_000,
  /** One connection's id, tags, state and subscriptions together. This is the platform's limit. */
  connectionBytes: 16 * 1024,
});

type Limits = Required<RoomLimits>;

/** The platform closes a socket that sends more. A client that knows the limit fails one call instead. */
const PLATFORM_MESSAGE_BYTES = 32 * 1024 * 1024;

export function limitsOf(options: RoomOptions): Limits {
  const {
    messageBytes = ROOM_LIMITS.messageBytes,
    messagesPerSecond = ROOM_LIMITS.messagesPerSecond,
  } = options;
  return { messageBytes: Math.min(messageBytes, PLATFORM_MESSAGE_BYTES), messagesPerSecond };
}

export function checkLimits(options: RoomOptions, label: string): void {
  for (const name of ["messageBytes", "messagesPerSecond"] as const) {
    if (options[name] !== undefined) checkInteger(`${label}.${name}`, options[name], 1);
  }
  if ((options.messageBytes ?? 0) > PLATFORM_MESSAGE_BYTES) {
    console.warn(`${label}.messageBytes is above the platform's 32 MiB, which applies instead.`);
  }
}
