import type { Connection } from "./connection.js";

export interface ConnectionContext {
  /** The request that opened the socket. */
  request: Request;
}

export type Awaitable<T> = T | Promise<T>;

/** What the library calls on a room. HyperRoom says what each is for. */
export interface RoomHooks {
  getProtocol(offered: string[], context: ConnectionContext): Awaitable<string | undefined>;
  getConnectionTags(connection: Connection, context: ConnectionContext): Awaitable<string[]>;
  onConnect(connection: Connection, context: ConnectionContext): unknown;
  onMessage(connection: Connection, message: string | ArrayBuffer): unknown;
  onClose(connection: Connection, code: number, reason: string, wasClean: boolean): unknown;
  onError(connection: Connection, error: unknown): unknown;
  onRequest(request: Request): Awaitable<Response>;
  onCall(connection: Connection, method: string, args: unknown[]): unknown;
}
