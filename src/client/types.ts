import type { HyperError } from "../error.js";

// These types read the room's class by its structure, so that they need none of the platform's.

/** The names in one of the class's lists. Of a `string[]`, none is known. */
type Listed<Class, List extends string> = Class extends {
  options: { readonly [K in List]: readonly (infer Name)[] };
}
  ? string extends Name
    ? never
    : Name
  : never;

/** A room's class. The argument is there for the error to show, if `typeof` is forgotten. */
export interface RoomClass<_Fix> {
  prototype: object;
}

export type TypeofRoom = "write typeof before the name of the room's class";

/** It has no members, so each use of one is an error, and the error shows the fix. */
// biome-ignore lint/suspicious/noEmptyInterface: an error would not show the name of an alias
interface NamesUnknown<_Fix> {}

/** `Members`, unless a mistake has hidden the names in these lists from the types. */
type IfListed<Class, List extends string, Members> = [keyof Members] extends [never]
  ? [Class] extends [{ prototype: unknown }]
    ? true extends IsWidened<Class, List>
      ? NamesUnknown<"end the room's static options with satisfies OptionsOf<Class>, or as const">
      : Members
    : NamesUnknown<TypeofRoom>
  : Members;

type IsWidened<Class, List extends string> = List extends unknown
  ? Class extends { options: { readonly [K in List]?: readonly (infer Name)[] } }
    ? List extends keyof Class["options"]
      ? string extends Name
        ? true
        : false
      : false
    : false
  : never;

type Instance<Class> = Class extends { prototype: infer Room } ? Room : never;

/** A value as it leaves the room: a HyperMap becomes a Map. */
type WithMaps<V> = V extends { list(): Map<infer K, infer Entry>; readonly size: number }
  ? Map<K, Entry>
  : V;

/** Whether `V` is an instance, whose type must stay its class. */
type HasMethods<V> = true extends {
  [K in keyof V]-?: 0 extends 1 & V[K]
    ? false
    : V[K] extends (...args: never[]) => unknown
      ? true
      : false;
}[keyof V]
  ? true
  : false;

/** A value that cannot be changed at any depth. */
export type Immutable<V> = V extends Date | RegExp | Error | ArrayBuffer | ArrayBufferView
  ? V
  : V extends ReadonlyMap<infer K, infer Entry>
    ? ReadonlyMap<Immutable<K>, Immutable<Entry>>
    : V extends ReadonlySet<infer Item>
      ? ReadonlySet<Immutable<Item>>
      : V extends object
        ? V extends readonly unknown[]
          ? { readonly [K in keyof V]: Immutable<V[K]> }
          : HasMethods<V> extends true
            ? V
            : { readonly [K in keyof V]: Immutable<V[K]> }
        : V;

/** What a call resolves to: nothing becomes `null`, and a generator's items come one by one. */
type Reply<R> = 0 extends 1 & R
  ? R
  : R extends void
    ? null
    : R extends AsyncGenerator<infer Item, unknown, never>
      ? AsyncIterableIterator<WithMaps<Item>>
      : WithMaps<R>;

type ResultOf<Method> = Method extends (...args: never[]) => infer R ? R : never;

/** The `sync` fields of a room's class, and the results of its `views`. */
export type RoomState<Class> = IfListed<Class, "sync" | "views", State<Class>>;

type State<Class> = {
  readonly [K in keyof Instance<Class> as K &
    (Listed<Class, "sync"> | Listed<Class, "views">)]: Immutable<
    WithMaps<K extends Listed<Class, "views"> ? ResultOf<Instance<Class>[K]> : Instance<Class>[K]>
  >;
};

/** What a client passes to a method: the input of its schema, or else its own parameters. */
type Input<Class, Name extends PropertyKey, Own> = Class extends {
  options: { schemas: { readonly [K in Name]: { "~standard": { types?: infer Types } } } };
}
  ? NonNullable<Types> extends { input: infer Args extends readonly unknown[] }
    ? Args
    : Own
  : Own;

/** The `callable` methods of a room's class. */
export type RoomCalls<Class> = IfListed<Class, "callable", Calls<Class>>;

type Calls<Class> = {
  readonly [K in keyof Instance<Class> & Listed<Class, "callable">]: Instance<Class>[K] extends (
    ...args: infer Args
  ) => infer R
    ? (...args: Input<Class, K, Args>) => Promise<Reply<Awaited<R>>>
    : never;
};

/** `closed` is for good: after `close()`, or a refusal. */
export type RoomStatus = "connecting" | "open" | "reconnecting" | "closed";

export interface ConnectOptions {
  /** The connection's id in the room. It is random unless given, and stays across reconnects. */
  id?: string;
  /** In place of the global WebSocket, such as the one from `ws`. */
  WebSocket?: new (
    url: string,
    ...rest: never[]
  ) => unknown;
  /** Connects through this and not the network: a stub, a service binding, or the Worker under test. */
  through?: { fetch(request: Request): unknown };
  /** The subprotocols to offer. */
  protocols?: string | string[];
  /** The first attempt to reconnect is at once. Then the wait doubles from `minMs` to `maxMs`. */
  backoff?: { minMs?: number; maxMs?: number };
  /** How long a call waits for a connection before it rejects unsent. `Infinity` outlasts any outage. */
  offlineMs?: number;
  /** The client beats this often, and gives up a link that is silent for twice as long. 0 for never. */
  heartbeatMs?: number;
  /**
   * Sends a call that a drop cut off again. It takes effect once, at the cost of a receipt for every
   * call, even one that `onCall` or a schema refuses. Receipts are private to the client, and never
   * push out `$once` keys. `destroy()` and `reset()` delete them, so across those a call can run twice.
   */
  resend?: boolean;
}

/** A live connection to a room of this class. Its functions work when taken off it. */
export interface RoomClient<Class> {
  readonly id: string;
  /** Resolves when the state first arrives. Rejects if the client is closed or refused before. */
  readonly ready: Promise<void>;
  /** Replaced at each commit, with its unchanged parts kept. It is empty until `ready`. */
  readonly state: RoomState<Class>;
  /** When a call resolves, `state` already has its changes. */
  readonly call: RoomCalls<Class>;
  /**
   * `call`, with `update` applied to `state` until the room's own state can hold the call's changes.
   * An update that throws is logged and dropped, and its call goes on. While a call is resent, the
   * fields that it changed stay as shown, which hides other changes to them for two seconds at most.
   */
  optimistic(update: (state: RoomState<Class>) => RoomState<Class>): RoomCalls<Class>;
  readonly status: RoomStatus;
  /** Why the last connection ended, until the next one opens. */
  readonly error: HyperError | undefined;
  /** `Date.now()` by the room's clock, late by one trip over the network. Until the room has told its time, the device's. */
  now(): number;
  /** Listens for a change of `state` or `status`. Returns a function that stops it. */
  subscribe(listener: (state: RoomState<Class>) => void): () => void;
  /** Listens for the app's own messages. Returns a function that stops it. */
  onMessage(listener: (message: string | ArrayBuffer) => void): () => void;
  /** Sends to the room's `onMessage`, now or when the connection opens. */
  send(message: string | ArrayBuffer | ArrayBufferView): void;
  /** Gives up the current socket and opens another at once, unless the client is closed. */
  reconnect(): void;
  close(): void;
}
