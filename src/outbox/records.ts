import { decoding } from "../values/classes.js";
import { copy } from "../values/kinds.js";
import { unpack } from "../values/pack.js";
import type { Address } from "./address.js";
import type { Message } from "./types.js";

/** A method with its arguments. They are packed, so that an unknown class fails its message alone. */
export interface Invocation {
  readonly method: string;
  readonly args: unknown[];
  readonly tag?: string;
}

/** A message as it is stored. */
export interface MessageRecord extends Address, Invocation {
  /** The id of the object that sent it. A copy of that object, made by an import, must not count as new. */
  readonly from: string;
  /** The input of `onCreate`, packed under the same tag. */
  readonly init?: [input: unknown];
  readonly reply?: Invocation;
  /** It takes the place of any waiting listing with the same receiver, method and key. */
  readonly listing?: true;
}

/** The messages of one delivery, in order. */
export type Batch = [number: number, message: MessageRecord][];

/** The deliveries to one receiver that have failed in a row. */
export interface Failures {
  readonly attempts: number;
  readonly error: string;
  readonly retryAt: number;
}

export function argumentsOf({ method, args, tag }: Invocation): unknown[] {
  return decoding(`Cannot run ${method}`, () => unpack({ value: copy(args), tag }));
}

/** For a list, which must show even a message whose classes are not registered. */
function shown(invocation: Invocation): { method: string; args: unknown[] } {
  try {
    return { method: invocation.method, args: argumentsOf(invocation) };
  } catch {
    return { method: invocation.method, args: copy(invocation.args) };
  }
}

export function toMessage(id: number, record: MessageRecord, failures?: Failures): Message {
  const { binding, name, reply } = record;
  return {
    id,
    binding,
    to: name ?? (record.id as string),
    ...shown(record),
    ...(reply && { reply: shown(reply) }),
    sentAt: new Date(id / 1000),
    attempts: failures?.attempts ?? 0,
    ...(failures && { lastError: failures.error, nextAttempt: new Date(failures.retryAt) }),
  };
}
