import { fault, messageOf } from "../../error.js";
import { LIMITS } from "../../limits.js";
import { type Answer, type Delivery, toWire, type WireMessage } from "../../protocol.js";
import { scan } from "../../storage/backend.js";
import { SENDERS } from "../../storage/layout.js";
import { Write } from "../../storage/store.js";
import { decoding } from "../../values/classes.js";
import { copy } from "../../values/kinds.js";
import { pack, unpack } from "../../values/pack.js";
import { record, snapshotOf } from "../../values/snapshot.js";
import { explain, PLAIN_DATA } from "../../values/storable.js";
import type { DoorHost } from "../calls/calls.js";
import { isAsyncGenerator } from "../calls/generators.js";
import { perform } from "../calls/operations.js";
import { Applier, type Ending } from "./applier.js";

/** What a receiver stores for each sender. */
interface SenderRow {
  /** The number of the last message that has an outcome. */
  readonly last: number;
  /** The sender has the outcomes of all messages before this one. */
  readonly keptFrom: number;
  /** From there on: the refusals and the results. */
  readonly kept: [number: number, answer: Answer][];
}

const NEW_SENDER: SenderRow = { last: 0, keptFrom: 0, kept: [] };

/** A delivery stops early once its answers are this large, since they share one row. */
const ANSWER_BYTES = 16 * 1024;

/** A result that the sender has not asked for is kept up to this size, in case it asks late. */
const UNASKED_BYTES = 256;

/** In the place of a result, so that it is not taken for a method that returned nothing. */
const NOT_KEPT: Answer = { isForgotten: true };

/** Takes in the messages of other objects' outboxes, each once however often it is sent. */
export class Inbox {
  readonly applier: Applier;
  /** How deep in a chain of requests the deliveries since the last alarm have been. */
  depth = 0;
  readonly #parts: DoorHost;
  #turn: Promise<unknown> = Promise.resolve();
  /** Stores the row of the delivery that is under way. */
  #save: (() => void) | undefined;

  constructor(parts: DoorHost) {
    this.applier = new Applier(parts);
    this.#parts = parts;
  }

  /** Answers the first messages, at least one. Deliveries take turns, as a repeat may overtake. */
  receive(sender: string, delivery: Delivery): Promise<Answer[]> {
    checkDelivery(sender, delivery);
    this.depth = Math.max(this.depth, delivery.depth);
    const answers = this.#turn.then(() => this.#receive(SENDERS + sender, delivery.messages));
    this.#turn = answers.catch(() => {});
    return answers;
  }

  async #receive(key: string, messages: WireMessage[]): Promise<Answer[]> {
    const before = (await this.#parts.store.storage.get<SenderRow>(key)) ?? NEW_SENDER;
    const keptFrom = Math.max(before.keptFrom, (messages[0] as WireMessage).number);
    const kept = new Map(before.kept.filter(([number]) => number >= keptFrom));
    const answers: Answer[] = messages
      .filter(({ number }) => number <= before.last)
      .map(({ number }) => (number < keptFrom ? NOT_KEPT : (kept.get(number) ?? {})));
    let { last } = before;
    let bytes = record(answers, [], Infinity);
    const save = (): void => this.#write([[key, { last, keptFrom, kept: [...kept] }]]);
    this.#save = save;
    try {
      await this.applier.apply<WireMessage>({
        length: messages.length - answers.length,
        next: () => (bytes < ANSWER_BYTES ? messages[answers.length] : undefined),
        init: (message) => message.init && this.#open(message, message.init),
        run: (message) => this.#run(message),
        record: (message, outcome) => {
          const answer = this.#answerOf(message, outcome);
          answers[message.number === last ? answers.length - 1 : answers.length] = answer;
          last = message.number;
          kept.delete(last);
          if (Object.keys(answer).length === 0) return;
          const size = record(answer, [], Infinity);
          const isWanted = answer.error || message.result || size <= UNASKED_BYTES;
          kept.set(last, isWanted ? answer : NOT_KEPT);
          bytes += size;
        },
        save,
      });
    } finally {
      this.#save = undefined;
    }
    return answers;
  }

  #open<T>({ method, tag }: WireMessage, value: T): T {
    return decoding(`Cannot take the message to ${method}`, () => unpack({ value, tag }));
  }

  async #run(message: WireMessage): Promise<Answer> {
    const { method } = message;
    const [args] = this.#open(message, [message.args, message.init] as const);
    const result = await perform(this.#parts, ["method", method, args]);
    if (isAsyncGenerator(result)) {
      throw fault("NOT_A_METHOD", `${method} is a generator, which a message cannot run.`);
    }
    if (result === null) return {};
    try {
      snapshotOf(result, LIMITS.receiptBytes, () =>
        fault("TOO_LARGE", `A reply carries ${LIMITS.receiptBytes} bytes of ${method}'s result.`),
      );
      return copy(pack(result));
    } catch (error) {
      if (message.result) throw explain(`the result of ${method}`, result, error, PLAIN_DATA);
      return NOT_KEPT;
    }
  }

  #answerOf({ method }: WireMessage, outcome: Ending): Answer {
    if ("value" in outcome) return outcome.value as Answer;
    if (!outcome.isProvisional) this.#parts.report(outcome.error, method, "message");
    const error = toWire(outcome.error);
    if (outcome.isInDoubt) return { error, isInDoubt: true };
    try {
      snapshotOf(error, LIMITS.receiptBytes);
      return { error };
    } catch {
      return { error: toWire(new Error(messageOf(outcome.error).slice(0, 1000))) };
    }
  }

  #write(rows: Iterable<[string, unknown]>): void {
    const write = new Write();
    write.isData = false;
    for (const [key, row] of rows) write.rows.set(key, row);
    this.#parts.store.write(write);
  }

  /**
   * Reads the senders' rows before storage is emptied, and gives the function that writes them
   * back. Without them a message that is sent again would apply twice.
   */
  carryOver(): () => void {
    const { store } = this.#parts;
    const restore = (rows: [string, unknown][]): void => {
      this.#write(rows);
      this.#save?.();
    };
    if (store.sqlite) {
      const rows = newest(scan(store.backend, { prefix: SENDERS }));
      return () => this.#write(rows);
    }
    const listed = store.storage.list({ prefix: SENDERS });
    return () => void listed.then((rows) => restore(newest(rows)), console.error);
  }
}

/** The rows of the senders that were heard last, in bounded memory. */
function newest(rows: Iterable<[string, unknown]>): [string, unknown][] {
  const found: [string, unknown][] = [];
  const trim = (): typeof found => {
    found.sort(([, a], [, b]) => (b as SenderRow).last - (a as SenderRow).last);
    found.splice(LIMITS.sendersAfterReset);
    return found;
  };
  for (const row of rows) if (found.push(row) >= 2 * LIMITS.sendersAfterReset) trim();
  return trim();
}

function checkDelivery(sender: unknown, delivery: Delivery | undefined): void {
  const isMessage = (message: WireMessage, at: number, all: WireMessage[]): boolean =>
    Number.isSafeInteger(message?.number) &&
    message.number > (all[at - 1]?.number ?? 0) &&
    typeof message.method === "string" &&
    Array.isArray(message.args);
  const { depth, messages } = delivery ?? {};
  const isList = Array.isArray(messages) && messages.length > 0 && messages.every(isMessage);
  if (isList && Number.isInteger(depth) && /^\w{1,128}$/.test(String(sender))) return;
  throw fault("BAD_REQUEST", "A delivery is for an Outbox alone.");
}
