import type { Address } from "../client/address.js";
import { Client } from "../client/connect.js";
import { disconnected } from "../client/send-queue.js";
import type { ConnectOptions, RoomClient, RoomStatus } from "../client/types.js";
import type { HyperError } from "../error.js";

export type AnyClient = RoomClient<{ prototype: object }>;

/** What components can see of a room at one moment. */
export interface Snapshot {
  readonly state: unknown;
  readonly status: RoomStatus;
  readonly error: HyperError | undefined;
  readonly client: AnyClient | undefined;
}

export const WAITING: Snapshot = {
  state: undefined,
  status: "connecting",
  error: undefined,
  client: undefined,
};

/** How long a call waits for its component to mount. */
const MOUNT_MS = 1000;
/** How long calls may go on after the last unmount, and how often the room looks whether they do. */
const LINGER_MS = 30_000;
const LOOK_MS = 50;

/** The rooms that are open, by key. Only effects add to it, so on a server it stays empty. */
const rooms = new Map<string, SharedRoom>();

/** One client, for all the components that name its room. */
class SharedRoom {
  readonly client: Client<{ prototype: object }>;
  snapshot: Snapshot;
  /** From the latest render of any of them. */
  address: Address;
  readonly #key: string;
  readonly #listeners = new Set<() => void>();
  #closing: ReturnType<typeof setTimeout> | undefined;

  constructor(key: string, address: Address, options: ConnectOptions, followsAddress: boolean) {
    this.#key = key;
    this.address = address;
    const latest = (): string | URL | Promise<string | URL> =>
      typeof this.address === "function" ? this.address() : this.address;
    const client = new Client<{ prototype: object }>(followsAddress ? latest : address, options);
    this.client = client;
    this.snapshot = { ...WAITING, client };
    client.subscribe((state) => {
      const { status, error } = client;
      const hasArrived = status === "open" || this.snapshot.state !== undefined;
      this.snapshot = { state: hasArrived ? state : undefined, status, error, client };
      for (const listener of [...this.#listeners]) listener();
    });
    rooms.set(key, this);
  }

  listen(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => {
      this.#listeners.delete(listener);
      // It waits a moment, since StrictMode or the next page may be about to mount.
      this.#closeIfUnused(0, Date.now() + LINGER_MS);
    };
  }

  #closeIfUnused(waitMs: number, deadline: number): void {
    if (this.#closing !== undefined) clearTimeout(this.#closing);
    this.#closing = setTimeout(() => {
      if (this.#listeners.size > 0 || rooms.get(this.#key) !== this) return;
      if (Client.isBusy(this.client) && Date.now() < deadline) {
        return this.#closeIfUnused(LOOK_MS, deadline);
      }
      rooms.delete(this.#key);
      this.client.close();
    }, waitMs);
  }
}

/** One hook's hold on the room of one key. Making it opens nothing, so a render may. */
export class Ticket {
  readonly #key: string | undefined;
  readonly #options: ConnectOptions & { key?: unknown };
  #address: Address | null;
  #hasJoined = false;
  readonly #early = new Set<(client: AnyClient) => void>();

  constructor(key: string | undefined, address: Address | null, options: ConnectOptions) {
    this.#key = key;
    this.#address = address;
    this.#options = options;
  }

  get #room(): SharedRoom | undefined {
    return this.#key === undefined ? undefined : rooms.get(this.#key);
  }

  get snapshot(): Snapshot {
    return this.#room?.snapshot ?? WAITING;
  }

  /** The next attempt to connect uses this. */
  setAddress(address: Address | null): void {
    const room = this.#room;
    this.#address = address;
    if (room && address !== null) room.address = address;
  }

  readonly subscribe = (listener: () => void): (() => void) => {
    const room = this.#open();
    if (!room) return () => {};
    const stop = room.listen(listener);
    this.#hasJoined = true;
    for (const start of this.#early) start(room.client);
    return stop;
  };

  /** A layout effect, or a child's effect, can call before React subscribes. That call waits. */
  async withClient(use: (client: AnyClient) => Promise<unknown>): Promise<unknown> {
    if (this.#key === undefined) throw disconnected("Not sent: the room's URL is null.");
    const room = this.#room;
    if (room && this.#hasJoined) return await use(room.client);
    return await new Promise((resolve, reject) => {
      const start = (client: AnyClient): void => {
        this.#early.delete(start);
        clearTimeout(timer);
        resolve(use(client));
      };
      const timer = setTimeout(() => {
        this.#early.delete(start);
        reject(disconnected("Not sent: the component is not mounted."));
      }, MOUNT_MS);
      this.#early.add(start);
    });
  }

  #open(): SharedRoom | undefined {
    if (this.#key === undefined || this.#address === null) return undefined;
    const hasKey = this.#options.key !== undefined;
    return this.#room ?? new SharedRoom(this.#key, this.#address, this.#options, hasKey);
  }
}
