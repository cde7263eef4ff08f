import { useInsertionEffect, useMemo, useSyncExternalStore } from "react";
import { type Address, socketUrl } from "../client/address.js";
import { methodsOf } from "../client/methods.js";
import type {
  ConnectOptions,
  RoomClass,
  RoomClient,
  RoomState,
  TypeofRoom,
} from "../client/types.js";
import { fault } from "../error.js";
import { type AnyClient, type Snapshot, Ticket, WAITING } from "./sharing.js";

/** The options of `connect`, of which the first component's count. */
export interface UseRoomOptions extends ConnectOptions {
  /** Names the room in place of its URL: components with one key share, and a new key moves. */
  key?: string | number;
}

/** What `useRoom` gives. The component renders again only for the members that it has read. */
export interface Room<Class>
  extends Pick<RoomClient<Class>, "call" | "optimistic" | "now" | "status" | "error"> {
  /** Undefined until it has arrived. */
  readonly state: RoomState<Class> | undefined;
  /** For raw messages and `reconnect`. Undefined until the component has mounted. */
  readonly client: RoomClient<Class> | undefined;
}

/** The ticket behind each result, for `useRoomSelector`. */
export const tickets: WeakMap<object, Ticket> = new WeakMap();

/** What the server renders, and so what hydration must, whatever has arrived by then. */
const ON_SERVER: Snapshot = { ...WAITING };

/**
 * A room's live state and calls. Components that name the same room share one socket, and a `null`
 * URL waits. A call rejects with `DISCONNECTED` if the URL is null, or if the component does not mount
 * within a second. A hidden Activity counts as unmounted. The socket opens at mount, so a component
 * cannot suspend until its own state arrives.
 *
 * @example
 * const { state, call } = useRoom<typeof Board>("/parties/board/main");
 * return <button onClick={() => call.add("hello")}>{state?.cards.length} cards</button>;
 */
export function useRoom<Class extends RoomClass<TypeofRoom>>(
  url: string | URL | null,
  options?: UseRoomOptions,
): Room<Class>;
/** A function gives the URL before each attempt, as for a fresh token. It needs a `key`. */
export function useRoom<Class extends RoomClass<TypeofRoom>>(
  url: Address | null,
  options: UseRoomOptions & { key: string | number },
): Room<Class>;
export function useRoom(url: Address | null, options: UseRoomOptions = {}): unknown {
  const key = keyOf(url, options);
  // biome-ignore lint/correctness/useExhaustiveDependencies: the key alone says which room it is
  const reader = useMemo(() => new Reader(new Ticket(key, url, options)), [key]);
  const { ticket } = reader;
  const snapshot = useSyncExternalStore(ticket.subscribe, reader.snapshot, () => ON_SERVER);
  // It runs before any effect can open the room, and also while an Activity hides the component.
  useInsertionEffect(() => ticket.setAddress(url));
  return useMemo(() => reader.room(snapshot), [reader, snapshot]);
}

function keyOf(url: Address | null, { key }: UseRoomOptions): string | undefined {
  if (url === null) return undefined;
  if (key !== undefined) return `key ${key}`;
  if (typeof url === "function") {
    throw fault("BAD_CONFIG", "useRoom needs options.key with a function, to tell rooms apart.");
  }
  return `url ${socketUrl(url, Reflect.get(globalThis, "location")?.href) ?? url}`;
}

/** Notes which members a component reads, and shows it only the changes to those. */
class Reader {
  readonly ticket: Ticket;
  readonly #read = new Set<keyof Snapshot>();
  readonly #functions: Pick<AnyClient, "call" | "optimistic" | "now">;
  #shown: Snapshot | undefined;

  constructor(ticket: Ticket) {
    this.ticket = ticket;
    const later = (methods: (client: AnyClient) => object): object =>
      methodsOf((name, args) =>
        ticket.withClient(async (client) => await Reflect.get(methods(client), name)(...args)),
      );
    this.#functions = {
      call: later((client) => client.call),
      optimistic: (update) => later((client) => client.optimistic(update)),
      now: () => (ticket.snapshot.client ?? Date).now(),
    };
  }

  readonly snapshot = (): Snapshot => {
    const { snapshot } = this.ticket;
    const shown = this.#shown;
    const isStale = !shown || [...this.#read].some((name) => shown[name] !== snapshot[name]);
    if (isStale) this.#shown = snapshot;
    return this.#shown as Snapshot;
  };

  room(rendered: Snapshot): object {
    const room = { ...this.#functions };
    for (const name of ["state", "status", "error", "client"] as const) {
      const get = (): unknown => {
        const value = (rendered === ON_SERVER ? rendered : this.ticket.snapshot)[name];
        // Otherwise a change back to what `#shown` holds would look like no change.
        if (!this.#read.has(name) && this.#shown?.[name] !== value) this.#shown = undefined;
        this.#read.add(name);
        return value;
      };
      Object.defineProperty(room, name, { get, enumerable: true });
    }
    tickets.set(room, this.ticket);
    return room;
  }
}
