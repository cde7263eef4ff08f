import { fault } from "../error.js";
import { LAST_MESSAGE, OUTBOX } from "../object/extension/rows.js";
import type { Extension } from "../object/extension.js";
import { copy } from "../values/kinds.js";
import { findInstance, isPromise, unsendableArgument } from "../values/sendable.js";
import { snapshotOf } from "../values/snapshot.js";
import { explain, PLAIN_DATA } from "../values/storable.js";
import { receiverOf } from "./address.js";
import { MESSAGE_LIMITS } from "./limits.js";
import type { Failures, MessageRecord } from "./records.js";

// docs/format.md describes this layout. Later releases must read it.

/** `failures:<receiver's id>` is there while deliveries to that receiver fail. */
const FAILURES = "failures:";

type Entries = Map<number | string, MessageRecord | Failures | number>;

/** The messages that wait for one receiver, in order. */
export interface Lane {
  readonly messages: Map<number, MessageRecord>;
  bytes: number;
}

/** The messages by receiver. It holds for these `entries`, until the next rollback. */
interface Index {
  readonly entries: Entries;
  readonly rollBacks: number;
  readonly lanes: Map<string, Lane>;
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
  #knownIndex: Index | undefined;
  #newest = 0;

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
    return this.#index.lanes;
  }

  /** The largest number that a message has had. */
  get newest(): number {
    const { entries } = this.#index;
    return Math.max(this.#newest, Number(entries.get(LAST_MESSAGE) ?? 0));
  }

  get #index(): Index {
    const [entries, rollBacks] = [this.#entries, this.#owner.changes.rollBacks()];
    const known = this.#knownIndex;
    if (known?.entries === entries && known.rollBacks === rollBacks) return known;
    const index: Index = { entries, rollBacks, lanes: new Map(), bytes: 0 };
    for (const [key, entry] of entries) {
      if (typeof key === "number") this.#addToIndex(index, key, entry as MessageRecord);
    }
    this.#knownIndex = index;
    return index;
  }

  /** A message that has this number already gives up its place. */
  #addToIndex(index: Index, number: number, message: MessageRecord): void {
    const { receiver, bytes } = this.factsOf(message);
    const lane = index.lanes.get(receiver) ?? { messages: new Map(), bytes: 0 };
    const old = lane.messages.get(number);
    const growth = bytes - (old ? this.factsOf(old).bytes : 0);
    index.lanes.set(receiver, lane);
    lane.messages.set(number, message);
    lane.bytes += growth;
    index.bytes += growth;
    this.#newest = Math.max(this.#newest, number);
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
    // A listing takes the place of the one before it, and has no caller to refuse.
    if (!message.listing) checkRoom(message, bytes, this.lanes.get(receiver), this.#index.bytes);
    // The clock keeps numbers growing through a reset or a restore, where a count would start again.
    const number = Math.max(Date.now() * 1000, this.newest + 1);
    this.#put(number, message);
    return number;
  }

  /** Changes a message without moving it. */
  replace(number: number, given: MessageRecord): void {
    this.#put(number, checkedCopy(given));
  }

  #put(number: number, message: MessageRecord): void {
    this.#fields[OUTBOX] ??= new Map();
    const index = this.#index;
    index.entries.set(number, message);
    this.#addToIndex(index, number, message);
  }

  remove(numbers: Iterable<number>): void {
    const index = this.#index;
    const { entries, lanes } = index;
    for (const number of numbers) {
      const message = this.get(number);
      if (!message) continue;
      const { receiver, bytes } = this.factsOf(message);
      const lane = lanes.get(receiver) as Lane;
      entries.delete(number);
      entries.set(LAST_MESSAGE, Math.max(Number(entries.get(LAST_MESSAGE) ?? 0), number));
      lane.messages.delete(number);
      lane.bytes -= bytes;
      index.bytes -= bytes;
      if (lane.messages.size > 0) continue;
      lanes.delete(receiver);
      this.setFailures(receiver, undefined);
    }
    if (lanes.size > 0) return;
    // A deploy that changes a binding can leave failures under an id that no message has.
    for (const key of entries.keys()) if (String(key).startsWith(FAILURES)) entries.delete(key);
    // An object that was destroyed must end with no row at all.
    if (!this.#owner.changes.storedNames()) delete this.#fields[OUTBOX];
  }

  failuresOf(receiver: string): Failures | undefined {
    return this.#entries.get(FAILURES + receiver) as Failures | undefined;
  }

  setFailures(receiver: string, failures: Failures | undefined): void {
    if (failures) this.#entries.set(FAILURES + receiver, failures);
    else this.#entries.delete(FAILURES + receiver);
  }

  /** Reads the messages before storage is emptied, and gives the function that puts them back. */
  carryOver(): () => void {
    const kept = [...this.#entries];
    this.#newest = this.newest;
    return () => {
      for (const [key, entry] of kept) this.#entries.set(key, entry);
      this.#knownIndex = undefined;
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
    const promise = findInstance(label, message, isPromise);
    throw promise ? unsendableArgument(promise) : explain(label, message, error, PLAIN_DATA);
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
  else if (lane.messages.size >= waitingPerReceiver) full = `${waitingPerReceiver} wait for it`;
  if (!full) return;
  throw fault("TOO_LARGE", `Cannot send a message to ${to}: ${full} already. See outbox.list().`);
}
