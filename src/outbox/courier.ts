import { type Alarm, shareAlarm } from "../alarm/alarm.js";
import type { AlarmUser } from "../alarm/user.js";
import { fault, messageOf } from "../error.js";
import { OUTBOX } from "../object/extension/rows.js";
import { type Extension, extend } from "../object/extension.js";
import { type Answer, type Delivery, fromWire, type WireMessage } from "../protocol.js";
import { idOf, namespaceOf } from "./address.js";
import { MESSAGE_LIMITS } from "./limits.js";
import { Outcomes } from "./outcomes.js";
import { type Lane, Queue } from "./queue.js";
import { type Batch, type MessageRecord, toMessage } from "./records.js";
import type { Message } from "./types.js";

/** One delivery has at most this many messages, and ends with the one that passes this size. */
const BATCH = { messages: 500, bytes: 1024 * 1024 };

/** The alarm follows a delivery by this long, to send it again if the object is lost meanwhile. */
const GUARD_MS = 2000;

/** A delivery with no answer after this long has failed. The receiver's own limit is 30 s. */
const TIMEOUT_MS = 60_000;

const FIRST_BACKOFF_MS = 250;

/**
 * The platform cuts a chain of requests at 16, and an event's calls at 1,000. Past these, which
 * leave room for the app's own, deliveries wait a moment for the alarm, which starts afresh.
 */
const MOST_DEPTH = 6;
const MOST_DELIVERIES = 500;

const couriers = new WeakMap<object, Courier>();

/** The one courier that an object's Outbox and Listings share. `usage` is for the error. */
export function courierOf(object: object, usage: string): Courier {
  const owner = extend(object);
  if (!owner) throw fault("BAD_CONFIG", `Write ${usage}, in a class that extends HyperDurable.`);
  const courier = couriers.get(owner.object) ?? new Courier(owner);
  couriers.set(owner.object, courier);
  return courier;
}

/** Takes committed messages to their receivers, with one delivery under way to each. */
export class Courier implements AlarmUser {
  readonly field: string = OUTBOX;
  readonly needsStart = false;
  readonly owner: Extension;
  readonly queue: Queue;
  readonly outcomes: Outcomes;
  readonly alarm: Alarm;
  /** Messages up to this number may have left. */
  committedUpTo = 0;
  /** By receiver: the way to fail its delivery, and when that began. */
  readonly #underWay = new Map<string, { since: number; fail(error: Error): void }>();
  /** By receiver: when it was last sent a listing. */
  readonly #listedAt = new Map<string, number>();
  /** By receiver: the most messages in its next delivery, while it recovers from a failure. */
  readonly #batchSizes = new Map<string, number>();
  #timer: ReturnType<typeof setTimeout> | undefined;
  #mustLook = true;
  #deliveries = 0;
  #guardAt: number | undefined;

  constructor(owner: Extension) {
    this.owner = owner;
    this.queue = new Queue(owner);
    this.outcomes = new Outcomes(owner, this.queue);
    this.alarm = shareAlarm(owner, this);
    owner.use({
      // The inspector finds it here, for an object with only a Listing too.
      handles: [this],
      fields: { [OUTBOX]: new Map() },
      start: () => owner.rows.requireSqlite("An Outbox or a Listing"),
      committed: (names) => {
        this.#mustLook ||= names.includes(OUTBOX);
      },
      settled: () => this.#look(),
      follows: { field: OUTBOX, isAwaited: () => this.outcomes.isAnyAwaited },
      clearing: () => this.queue.carryOver(),
    });
  }

  /** Puts a message in the queue, and returns its number. */
  send(message: Omit<MessageRecord, "from">): number {
    this.alarm.checkAvailable();
    const number = this.queue.add({ ...message, from: this.owner.ctx.id.toString() });
    this.#mustLook = true;
    return number;
  }

  /** The messages that wait, oldest first. */
  list(limit?: number): Message[] {
    const { queue } = this;
    return [...queue.lanes]
      .flatMap(([receiver, { messages }]) =>
        [...messages].map((entry) => [...entry, receiver] as const),
      )
      .sort(([a], [b]) => a - b)
      .slice(0, limit)
      .map(([id, record, receiver]) => toMessage(id, record, queue.failuresOf(receiver)));
  }

  /** Gives up on a message, and returns whether it was waiting. */
  drop(id: number): boolean {
    const { queue, outcomes } = this;
    if (!queue.get(id)) return false;
    const error = fault("OUTCOME_UNKNOWN", "The message was dropped, and may have applied before.");
    Object.assign(outcomes.watches.get(id) ?? {}, { outcome: { ok: false, error } });
    queue.remove([id]);
    return true;
  }

  next(): number | null {
    const now = Date.now();
    let [first, isBusy] = [Infinity, false];
    for (const [receiver, lane] of this.queue.lanes) {
      const due = this.#underWay.has(receiver) ? 0 : this.#dueAt(receiver, lane);
      if (due > now) first = Math.min(first, due);
      else isBusy = true;
    }
    // The guard stays put while deliveries come and go, since each move costs a row.
    this.#guardAt = isBusy ? (this.#guardAt ?? now + GUARD_MS) : undefined;
    first = Math.min(first, this.#guardAt ?? Infinity);
    return first === Infinity ? null : first;
  }

  ring(): void {
    this.owner.calls.chain.depth = this.#deliveries = 0;
    this.#guardAt = undefined;
    for (const { since, fail } of this.#underWay.values()) {
      if (Date.now() - since >= TIMEOUT_MS) fail(new Error("The receiver has not answered."));
    }
    this.lookSoon();
  }

  ringEnded(): void {
    this.#standInForAlarm();
  }

  /** Has a commit follow, and then sends what is due. */
  lookSoon(): void {
    this.#mustLook = true;
    this.owner.changes.commitSoon();
  }

  #dueAt(receiver: string, { messages }: Lane): number {
    const listedAt = this.#listedAt.get(receiver);
    const canWait = listedAt !== undefined && messages.values().every(({ listing }) => listing);
    const retryAt = this.queue.failuresOf(receiver)?.retryAt ?? 0;
    return Math.max(retryAt, canWait ? listedAt + MESSAGE_LIMITS.listingMs : 0);
  }

  /** The queue equals storage, so all that is in it may leave. */
  #look(): void {
    if (!this.#mustLook || !this.owner.rows.isLoaded()) return;
    this.#mustLook = false;
    this.committedUpTo = this.queue.newest;
    this.outcomes.settle();
    const now = Date.now();
    for (const [receiver, lane] of this.queue.lanes) {
      if (this.#underWay.has(receiver) || this.#dueAt(receiver, lane) > now) continue;
      if (this.owner.calls.chain.depth >= MOST_DEPTH || this.#deliveries >= MOST_DELIVERIES) {
        this.#guardAt = Math.min(this.#guardAt ?? now, now);
      } else void this.#deliver(receiver, this.#batchOf(receiver, lane));
    }
    // With nothing waiting, the commit that emptied the queue has seen to the alarm.
    if (this.queue.lanes.size > 0) this.alarm.update();
    this.#standInForAlarm();
  }

  /**
   * The alarm cannot ring while it is running, so a slow job would hold up retries, and one that
   * awaits `settled` would wait for ever. A timer takes the alarm's place until it ends. The timer
   * has no fresh platform limits, so it does all that the alarm does only when a job depends on that.
   */
  #standInForAlarm(): void {
    if (this.#timer !== undefined) clearTimeout(this.#timer);
    this.#timer = undefined;
    if (!this.alarm.isRunning) return;
    const { isAnyAwaited } = this.outcomes;
    const time = isAnyAwaited ? this.next() : this.#nextRetry();
    const ring = (): void => (isAnyAwaited ? this.ring() : this.lookSoon());
    if (time !== null) this.#timer = setTimeout(ring, time - Date.now());
  }

  #nextRetry(): number | null {
    let first = Infinity;
    for (const [receiver, lane] of this.queue.lanes) {
      const due = this.#dueAt(receiver, lane);
      if (due > Date.now()) first = Math.min(first, due);
    }
    return first === Infinity ? null : first;
  }

  /**
   * After a failure one message goes alone, in case a later one is what takes the receiver down.
   * Each delivery then has twice as many, which gets to that one in a few more failures at most.
   */
  #batchOf(receiver: string, { messages }: Lane): Batch {
    const { queue } = this;
    const most = queue.failuresOf(receiver)
      ? 1
      : (this.#batchSizes.get(receiver) ?? BATCH.messages);
    if (2 * most < BATCH.messages && most < messages.size) this.#batchSizes.set(receiver, 2 * most);
    else this.#batchSizes.delete(receiver);
    const batch: Batch = [];
    let bytes = 0;
    for (const [number, message] of messages) {
      if (batch[0] && batch[0][1].from !== message.from) break;
      batch.push([number, message]);
      bytes += queue.factsOf(message).bytes;
      if (batch.length === most || bytes > BATCH.bytes) break;
    }
    return batch;
  }

  async #deliver(receiver: string, batch: Batch): Promise<void> {
    const timeout = Promise.withResolvers<never>();
    this.#deliveries++;
    this.#underWay.set(receiver, { since: Date.now(), fail: timeout.reject });
    if (batch.some(([, { listing }]) => listing)) this.#listedAt.set(receiver, Date.now());
    try {
      await Promise.race([this.#exchange(batch), timeout.promise])
        .then((answers) => this.outcomes.take(receiver, batch, answers))
        .catch((error) => this.#postpone(receiver, error));
      if (this.owner.calls.read(() => this.queue.lanes.has(receiver))) this.lookSoon();
    } catch (error) {
      // No back-off could be stored, so the next attempt is left to the alarm.
      console.error(error);
    } finally {
      this.#underWay.delete(receiver);
    }
  }

  async #exchange(batch: Batch): Promise<Answer[]> {
    // A `destroy` may follow at once, and take the place of the write that would hold this back.
    await this.owner.rows.durable();
    const [[, first]] = batch as [Batch[0]];
    const namespace = namespaceOf(this.owner, first.binding);
    const messages = batch.map(([number, { method, args, init, tag, reply }]): WireMessage => {
      const result = reply !== undefined || this.outcomes.isAwaited(number);
      return { number, method, args, ...(init && { init }), ...(tag && { tag }), result };
    });
    const delivery: Delivery = { depth: this.owner.calls.chain.depth + 1, messages };
    const stub = Object(namespace.get(idOf(namespace, first)));
    const envelope = await stub.__hyper("deliver", first.from, [delivery], { current: true });
    envelope[Symbol.dispose]?.();
    if (!envelope.error) return envelope.value;
    // Earlier releases refuse an operation that they do not know, before they run anything.
    if (!envelope.error.message.startsWith("Unknown operation")) throw fromWire(envelope.error);
    throw new Error(
      "The receiver runs an earlier hyper-durable. Its messages wait for its upgrade.",
    );
  }

  async #postpone(receiver: string, error: unknown): Promise<void> {
    await this.outcomes.record(() => {
      if (!this.queue.lanes.has(receiver)) return;
      const attempts = (this.queue.failuresOf(receiver)?.attempts ?? 0) + 1;
      const wait = Math.min(FIRST_BACKOFF_MS * 2 ** (attempts - 1), MESSAGE_LIMITS.maxBackoffMs);
      const failures = {
        attempts,
        error: messageOf(error).slice(0, 500),
        retryAt: Date.now() + wait,
      };
      this.queue.setFailures(receiver, failures);
    });
  }
}
