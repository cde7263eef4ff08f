import { HyperError, messageOf, toHyperError } from "./error.js";

/**
 * What `__hyper` can do. `method` is a `call` that is never taken for a setter, and `hello` does
 * nothing. `packed` has a tag for its key, and `[step, init]` with their instances packed. The first
 * release refuses all three, without running anything. `deliver` has a sender's id for its key, and
 * `[delivery]`. The first two releases refuse it likewise.
 */
export type Operation =
  "get" | "set" | "call" | "method" | "storage" | "batch" | "init" | "hello" | "packed" | "deliver";

/**
 * The arguments of `__hyper`. `key` names a member or a storage method. For a batch it is
 * `"atomic"` or `""`, and `args` holds the steps.
 */
export type Step = [op: Operation, key: string, args: unknown[]];

/** The typed stub's fourth argument. Passing it asks for an envelope. */
export interface Extras {
  /** The key of the call's receipt. */
  once?: string;
  /** The stub made the key up for this one call, so no other call can share it. */
  unique?: boolean;
  /** The input of `onCreate`, boxed because it may be undefined. */
  init?: [input: unknown];
  /** The stub takes packed results and generators. The first release's does not. */
  current?: boolean;
}

/** An error as plain data, since RPC drops its class and, at older dates, its properties. */
export interface WireError {
  message: string;
  properties: Record<string, unknown>;
  cause?: { name: string; message: string; stack?: string };
}

/**
 * A primitive result travels bare, since the platform does extra work for any object. `lost` says
 * that the instance has lost its storage, so that the error is the platform's and not the call's.
 * `mayHoldValues` marks a stream that is not a byte stream, and so may fail for what it holds.
 */
export type Envelope =
  | { value: unknown; tag?: string | undefined; mayHoldValues?: boolean }
  | { items: RemoteItems }
  | { error: WireError; lost?: boolean };

/** An async generator, as the stub reaches it. Disposing of it ends the generator. */
export interface RemoteItems {
  /** An envelope whose value is the iterator's result. */
  next(): Promise<Envelope>;
  close(): Promise<Envelope>;
}

/** Some messages from one sender to one receiver, in order. */
export interface Delivery {
  /** How many deliveries have led to this one, each sent while the one before was taken in. */
  depth: number;
  messages: WireMessage[];
}

export interface WireMessage {
  /** Larger than that of each earlier message of its sender's. */
  number: number;
  method: string;
  args: unknown[];
  init?: [input: unknown];
  /** Marks the instances in `args` and `init`. */
  tag?: string;
  /** The sender wants the result, so the receiver keeps it until the sender has it. */
  result: boolean;
}

/** How a message ended: with `error`, or else well, and with its result unless that is nothing. */
export interface Answer {
  value?: unknown;
  tag?: string | undefined;
  error?: WireError;
  /** In spite of the error, some of it may have applied. */
  isInDoubt?: boolean;
  /** It has ended, and how is not kept. */
  isForgotten?: boolean;
}

/** Ends the message of a user's error that reset the object, since a reset keeps nothing else. */
export const THROWN_IN_BLOCK = " (thrown in blockConcurrencyWhile)";

/** The methods of `stub.$storage`, and whether each one only reads. */
export const STORAGE_METHODS = {
  get: true,
  list: true,
  getAlarm: true,
  sync: true,
  put: false,
  delete: false,
  deleteAll: false,
  setAlarm: false,
  deleteAlarm: false,
} as const;

export type StorageMethod = keyof typeof STORAGE_METHODS;

export function stepsOf(step: Step): Step[] {
  return step[0] === "batch" ? (step[2] as Step[]) : [step];
}

export function onlyReads([op, key]: Step): boolean {
  return op === "get" || (op === "storage" && STORAGE_METHODS[key as StorageMethod]);
}

/** Flattens whatever was thrown. A stack is for the user's own Workers, never for the public. */
export function toWire(thrown: unknown, withStack = false): WireError {
  const error = toHyperError(thrown);
  const wire: WireError = { message: error.message, properties: {} };
  for (const [key, value] of Object.entries(error)) {
    if (key === "cause" || key === "stack") continue;
    try {
      wire.properties[key] = structuredClone(value);
    } catch {
      // A property that cannot travel must not hide the error itself.
    }
  }
  if ("cause" in error) {
    const { name, stack }: Partial<Error> = Object(error.cause);
    wire.cause = {
      name: typeof name === "string" ? name : "Error",
      message: messageOf(error.cause),
    };
    if (withStack && typeof stack === "string") wire.cause.stack = stack;
  }
  return wire;
}

export function fromWire({ message, properties, cause }: WireError): HyperError {
  const error = new HyperError(message, cause && { cause: Object.assign(new Error(), cause) });
  for (const [key, value] of Object.entries(properties)) {
    if (key !== "__proto__") Reflect.set(error, key, value);
  }
  return error;
}
