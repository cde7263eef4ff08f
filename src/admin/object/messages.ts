import { fault, HyperError } from "../../error.js";
import { LIMITS } from "../../limits.js";
import { LAST_MESSAGE, LISTED, OUTBOX, readField, SENDERS } from "../../object/extension/rows.js";
import type { MessageRecord } from "../../outbox/records.js";
import { pack } from "../../values/pack.js";
import { snapshotOf } from "../../values/snapshot.js";
import { putField } from "./field-writer.js";

// Messages are shared with other objects, which an import does not take back in time. So it adds
// the file's to the object's own, and replaces neither. docs/format.md describes the rows.

type Outbox = Map<number | string, unknown>;

export type Waiting = [number: number, message: MessageRecord];

function outboxIn(kv: SyncKvStorage): Outbox {
  return (readField(kv, OUTBOX) as Outbox | undefined) ?? new Map();
}

function messagesOf(outbox: Outbox): Waiting[] {
  return [...outbox].filter((entry): entry is Waiting => typeof entry[0] === "number");
}

/** The messages that storage has waiting, oldest first, those of listings included. */
export function waitingIn(kv: SyncKvStorage): Waiting[] {
  return messagesOf(outboxIn(kv));
}

/** An import is the way to mend damaged rows, so they must not stop it. */
function unlessDamaged<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof HyperError && error.code === "DAMAGED")) throw error;
    console.error("An import replaces what cannot be read:", error);
    return undefined;
  }
}

/** Joins a file's messages and senders with the object's own. Make it before any row is deleted. */
export class MessageWriter {
  /** How many messages the file has had. */
  fromFile = 0;
  /** The numbers of the messages that the object had waiting. */
  readonly own: ReadonlySet<number>;
  readonly #kv: SyncKvStorage;
  readonly #waiting: Map<number, MessageRecord>;
  readonly #last: unknown;
  readonly #listed = new Map<string, object>();
  #bytes = 0;

  constructor(kv: SyncKvStorage) {
    const outbox: Outbox = unlessDamaged(() => outboxIn(kv)) ?? new Map();
    this.#kv = kv;
    this.#waiting = new Map(messagesOf(outbox));
    this.own = new Set(this.#waiting.keys());
    this.#last = outbox.get(LAST_MESSAGE);
    for (const [name] of [...kv.list({ prefix: LISTED })]) {
      const sent = unlessDamaged(() => readField(kv, name)) as MessageRecord | null | undefined;
      // Without its summary it matches none, so the Listing sends anew, or takes its entry out.
      if (sent) this.#listed.set(name, { ...sent, args: sent.args.slice(0, 1) });
    }
  }

  get hasWaiting(): boolean {
    return this.#waiting.size > 0;
  }

  /** It keeps its number and its first sender's id, by which its receiver knows a repeat. */
  message(number: unknown, value: unknown): void {
    if (!isNumber(number) || !isMessage(value)) throw new TypeError("it is no message");
    this.#bytes += sizeOf(value);
    if (this.#bytes > LIMITS.fieldBytes) throw fault("TOO_LARGE", "there are too many messages");
    if ((this.#waiting.get(number)?.from ?? value.from) !== value.from) {
      throw fault(
        "HAS_DATA",
        `the object has another message with the id ${number}. Import once that is delivered`,
      );
    }
    if (!this.own.has(number)) this.#waiting.set(number, value);
    this.fromFile++;
  }

  /** The row that has heard more stays. */
  sender(id: string, row: unknown): void {
    if (!isSenderId(id) || !isSenderRow(row)) throw new TypeError("it is no sender");
    sizeOf(row);
    const known = this.#kv.get<{ last: number }>(SENDERS + id);
    if (row.last > (known?.last ?? 0)) this.#kv.put(SENDERS + id, row);
  }

  /** Failures are left out, so that each receiver is tried at once. */
  finish(): void {
    const outbox: Outbox = new Map([...this.#waiting].sort(([a], [b]) => a - b));
    if (this.#last !== undefined) outbox.set(LAST_MESSAGE, this.#last);
    if (outbox.size > 0) putField(this.#kv, OUTBOX, outbox, "messages");
    for (const [name, sent] of this.#listed) putField(this.#kv, name, sent, "messages");
  }
}

/** Throws for a value that one row could not hold as it is. */
function sizeOf(value: unknown): number {
  if (pack(value).tag !== undefined) throw new TypeError("its instances must be packed");
  return snapshotOf(value, LIMITS.entryBytes).size;
}

function isNumber(number: unknown): number is number {
  return Number.isSafeInteger(number) && (number as number) > 0;
}

function isSenderId(id: unknown): boolean {
  return typeof id === "string" && /^\w{1,128}$/.test(id);
}

function isInvocation(value: unknown): boolean {
  const { method, args } = Object(value);
  return typeof method === "string" && Array.isArray(args);
}

function isMessage(value: unknown): value is MessageRecord {
  const { binding, name, id, from, init = [], reply } = Object(value);
  const hasAddress = typeof binding === "string" && typeof (name ?? id) === "string";
  const hasCalls = isInvocation(value) && (reply === undefined || isInvocation(reply));
  return hasAddress && hasCalls && isSenderId(from) && Array.isArray(init);
}

function isSenderRow(row: unknown): row is { last: number } {
  const { last, keptFrom, kept } = Object(row);
  const isAnswer = (entry: unknown): boolean =>
    Array.isArray(entry) && isNumber(entry[0]) && Object(entry[1]) === entry[1];
  const hasNumbers = Number.isSafeInteger(last) && Number.isSafeInteger(keptFrom);
  return hasNumbers && Array.isArray(kept) && kept.every(isAnswer);
}
