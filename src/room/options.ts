import type { HyperOptions } from "../object/extension.js";

/** A room's `static options`. */
export interface RoomOptions extends HyperOptions {
  /** The largest message that a client may send. */
  readonly messageBytes?: number;
  /** How many messages one connection may send a second, with a burst of five seconds' worth. */
  readonly messagesPerSecond?: number;
}

/** A room's limits. `options` can change the first two. */
export const ROOM_LIMITS = Object.freeze({
  messageBytes: 1024 * 1024,
  messagesPerSecond: 200,
  /** Characters in a connection's id, a tag or the name of a routed room. */
  nameLength: 256,
  /** Tags on one connection. The platform allows one more, which the library uses. */
  tags: 9,
  /** Levels of nesting in a client's argument. A field holds more, so there is room to store it. */
  argumentDepth: 64,
  /** Digits of a bigint in a client's argument. */
  bigintDigits: 4096,
  /** One connection's id, tags, state and subscriptions together. This is the platform's limit. */
  connectionBytes: 16 * 1024,
});
