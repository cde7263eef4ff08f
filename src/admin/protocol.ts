import type { WireError } from "../protocol.js";
import type { Inspection } from "./api.js";
import type { Header } from "./format/lines.js";

// All that a Worker and an object say to each other for the admin.

/** The one RPC method. Its prefix keeps it from the typed stub and from HTTP routes. */
export const ADMIN_METHOD = "__hyper:admin";

/** Starts the reason of the restart that ends an import. The import's id follows. */
export const IMPORTED = "hyper-durable has restarted this object after the import ";

/** The reason of a restart that an import needs before it can end. */
export const UNLOCKING =
  "hyper-durable has restarted this object to close its SQL cursors. Import again.";

/** RPC drops an error's class and properties. */
export type Answer<T> = { value: T } | { error: WireError };

export interface Batch {
  /** Whole lines. */
  bytes: Uint8Array;
  lines: number;
}

/** An open export. Disposing of it ends it. */
export interface RemoteBatches {
  /** Gives null after the last. */
  next(): Promise<Answer<Batch | null>>;
}

/** Overdue jobs must not run at once. They are dropped, unless this says how long they wait. */
export interface Overdue {
  postponeMs?: number;
}

export interface Transfer {
  export(): RemoteBatches;
  beginImport(input: { id: string; header: Header; replace: boolean }): void;
  stage(input: { id: string; bytes: Uint8Array }): void;
  cancelImport(input: { id: string }): void;
  /** If it succeeds, the object restarts in place of an answer. */
  finishImport(input: { id: string }): void;
  /** It has a name of its own, since a release that would overlook `overdue` must refuse it. */
  finishImportWithout(input: { id: string; overdue: Overdue }): void;
  wasImported(input: { id: string }): boolean;
}

export type Operations = Transfer & Inspection;

export type Input<Op extends keyof Operations> = Parameters<Operations[Op]>[0];
export type Output<Op extends keyof Operations> = ReturnType<Operations[Op]>;

/** These operations, each of which may take its time. */
export type Serving<T> = {
  [Op in keyof T]: T[Op] extends (input: infer In) => infer Out
    ? (input: In) => Out | Promise<Out>
    : never;
};
