import { fault } from "../error.js";
import { OUTBOX } from "../object/extension/rows.js";
import type { Extension } from "../object/extension.js";
import { copy } from "../values/kinds.js";
import { snapshotOf } from "../values/snapshot.js";
import { explain } from "../values/storable.js";
import { receiverOf } from "./address.js";
import { MESSAGE_LIMITS } from "./limits.js";
import type { Failures, MessageRecord } from "./records.js";

// docs/format.md describes this layout. Later releases must read it.

/** Messages are under their numbers. This key has the largest number that has left the queue. */
const LAST = "last";
/** `failures:<receiver's id>` is there while deliveries to that receiver fail. */
const FAILURES = "failures:";

type Entries = Map<number | string, MessageRecord | Failures | number>;

/** The messages that wait for one receiver, in order. */
export interface Lane {
  readonly messages: [number: number, message: MessageRecord][];
  bytes: number;
}

/**
 * An object's waiting messages, in a managed field that commits and rolls back with the user's.
 * It is a plain Map and not a HyperMap, so the messages of one commit share a row.
 */
export class Queue {
  readonly #owner: Extension;
  /** What is worked out once for each message, which never changes. */
  readonly #facts = new WeakMap<MessageRecord, { receiver: string; bytes: number }>();
  /** The messages by receiver. It holds while `entries` has this size and last message. */
  #index: { lanes: Map<string, Lane>; bytes: number; size: number; newest: number } | undefined;
  #last = 0;

  constructor(owner: Extension) {
    this.#owner = owner;
  }

  get #fields(): Record<string, Entries | undefined> {
    return this.#owner.rows.managedFields("Messages") as Record<string, Entries | undefined>;
  }

  get #entries(): Entries {
    return this.#fields[OUTBOX] ?? new Map();
  }

  get(number: number): MessageRecord | undefined {
    return typeof number === "number" ? (this.#entries.get(number) as MessageRecord) : undefined;
  }

  /** The receivers that have messages waiting, by id. */
  get lanes(): ReadonlyMap<string, Lane> {
    const entries = this.#entries;
    const { size, newest = 0 } = this.#index ?? {};
    // A rollback changes the entries with no word to this class.
    if (this.#index && size === entries.size && (newest === 0 || entries.has(newest))) {
      return this.#index.lanes;
    }
    this.#index = { lanes: new Map(), bytes: 0, size: entries.size, newest: 0 };
    for (const [key, entry] of entries) {
      if (typeof key === "number") this.#addToIndex(key, entry as MessageRecord);
    }
    return this.#index.lanes;
  }

  #addToIndex(number: number, message: MessageRecord): void {
    const index = this.#index;
    if (!index) return;
    const { receiver, bytes } = this.factsOf(message);
    const lane = index.lanes.get(receiver) ?? { messages: [], bytes: 0 };
    index.lanes.set(receiver, lane);
    lane.messages.push([number, message]);
    lane.bytes += bytes;
    index.bytes += bytes;
    index.newest = number;
  }

  factsOf(message: MessageRecord): { receiver: string; bytes: number } {
    const facts = this.#facts.get(message) ?? {
      receiver: receiverOf(this.#owner, message),
      bytes: snapshotOf(message, Infinity).size,
    };
    this.#facts.set(message, facts);
    return facts;
  }

  /** Adds a copy of the message, and returns its number. Past a limit it throws, and adds nothing. */
  add(given: MessageRecord): number {
    const message = checkedCopy(given);
    const { receiver, bytes } = this.factsOf(message);
    const lane = this.lanes.get(receiver);
    // A listing takes the place of the one before it, and has no caller to refuse.
    if (!message.listing) checkRoom(message, bytes, lane, this.#index?.bytes ?? 0);
    this.#fields[OUTBOX] ??= new Map();
    const entries = this.#entries;
    // The clock keeps numbers growing through a reset or a restore, where a count would start again.
    const stored = Math.max((entries.get(LAST) as number) ?? 0, this.#index?.newest ?? 0);
    const number = Math.max(Date.now() * 1000, Math.max(this.#last, stored) + 1);
    this.#last = number;
    entries.set(number, message);
    this.#addToIndex(number, message);
    if (this.#index) this.#index.size = entries.size;
    return number;
  }

  /** Changes a message without moving it. */
  replace(number: number, given: MessageRecord): void {
    const [old, message] = [this.get(number) as MessageRecord, checkedCopy(given)];
    const { receiver, bytes } = this.factsOf(message);
    const lane = this.lanes.get(receiver) as Lane;
    const growth = bytes - this.factsOf(old).bytes;
    this.#entries.set(number, message);
    lane.messages[lane.messages.findLastIndex(([one]) => one === number)] = [number, message];
    lane.bytes += growth;
    if (this.#index) this.#index.bytes += growth;
  }

  remove(numbers: Iterable<number>): void {
    const entries = this.#entries;
    for (const number of numbers) {
      if (entries.delete(number))
        entries.set(LAST, Math.max(Number(entries.get(LAST) ?? 0), number));
    }
    this.#index = undefined;
    const { lanes } = this;
    for (const key of entries.keys()) {
      const isFailures = typeof key === "string" && key.startsWith(FAILURES);
      if (isFailures && !lanes.has(key.slice(FAILURES.length))) entries.delete(key);
    }
    // An object that was destroyed must end with no row at all.
    if (lanes.size === 0 && !this.#owner.changes.storedNames()) delete this.#fields[OUTBOX];
  }

  failuresOf(receiver: string): Failures | undefined {
    return this.#entries.get(FAILURES + receiver) as Failures | undefined;
  }

  setFailures(receiver: string, failures: Failures | undefined): void {
    if (failures) this.#entries.set(FAILURES + receiver, failures);
    else this.#entries.delete(FAILURES + receiver);
  }

  /** Call it when a commit or a rollback may have changed the entries. */
  forgetIndex(): void {
    this.#index = undefined;
  }

  /** Reads the messages before storage is emptied, and gives the function that puts them back. */
  carryOver(): () => void {
    const kept = [...this.#entries];
    return () => {
      for (const [key, entry] of kept) this.#entries.set(key, entry);
      this.#last = Math.max(this.#last, Number(this.#entries.get(LAST) ?? 0));
      this.remove([]);
    };
  }
}

/** Refuses here what the commit would, where it would cost the call all its other changes. */
function checkedCopy(message: MessageRecord): MessageRecord {
  const label = `the message to ${message.method}`;
  const tooLarge = (): Error =>
    fault(
      "TOO_LARGE",
      `Cannot send ${label}: a message holds ${MESSAGE_LIMITS.messageBytes} bytes.`,
    );
  try {
    // In the queue, a message stands one level down.
    snapshotOf([message], MESSAGE_LIMITS.messageBytes, tooLarge);
  } catch (error) {
    throw explain(label, message, error);
  }
  return copy(message);
}

function checkRoom(
  message: MessageRecord,
  bytes: number,
  lane: Lane | undefined,
  all: number,
): void {
  const { waitingPerReceiver, bytesPerReceiver, waitingBytes } = MESSAGE_LIMITS;
  const to = `${message.binding} "${message.name ?? message.id}"`;
  let full: string | undefined;
  if (all + bytes > waitingBytes) full = `${waitingBytes} bytes of messages wait`;
  else if (!lane) return;
  else if (lane.bytes + bytes > bytesPerReceiver) full = `${bytesPerReceiver} bytes wait for it`;
  else if (lane.messages.length >= waitingPerReceiver) full = `${waitingPerReceiver} wait for it`;
  if (!full) return;
  throw fault("TOO_LARGE", `Cannot send a message to ${to}: ${full} already. See outbox.list().`);
}
