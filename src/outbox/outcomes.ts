import { fault, type HyperError, messageOf } from "../error.js";
import type { Extension } from "../object/extension.js";
import { type Answer, fromWire } from "../protocol.js";
import { decoding } from "../values/classes.js";
import { unpack } from "../values/pack.js";
import type { Queue } from "./queue.js";
import {
  argumentsOf,
  type Batch,
  type Invocation,
  type MessageRecord,
  toMessage,
} from "./records.js";
import type { OutboxOptions, Outcome } from "./types.js";

/** What the sender's code may still ask of a message that it sent in this wake. */
export interface Watch {
  /** How it ended, which counts once it has left the queue for good. */
  outcome?: Outcome;
  isOver?: boolean;
  awaited?: PromiseWithResolvers<Outcome>;
}

interface Answered {
  readonly number: number;
  readonly message: MessageRecord;
  readonly outcome: Outcome;
  /** The reply to run, or else `onFailure` does. */
  readonly reply: Invocation | undefined;
}

/** Takes answered messages out of the queue, each in one commit with its reply or its report. */
export class Outcomes {
  onFailure: OutboxOptions["onFailure"];
  readonly watches: Map<number, Watch> = new Map();
  readonly #owner: Extension;
  readonly #queue: Queue;
  /** The bookkeeping that waits for its commit. */
  #pending: { readonly works: (() => void)[]; readonly done: Promise<void> } | undefined;

  constructor(owner: Extension, queue: Queue) {
    this.#owner = owner;
    this.#queue = queue;
  }

  isAwaited(number: number): boolean {
    return this.watches.get(number)?.awaited !== undefined;
  }

  get isAnyAwaited(): boolean {
    return this.watches.values().some(({ awaited }) => awaited);
  }

  /** Call it while the queue equals storage. A message that is gone with no outcome was undone. */
  settle(): void {
    for (const [number, watch] of this.watches) {
      if (this.#queue.get(number)) continue;
      watch.outcome ??= refused(fault("ROLLED_BACK", "The message was undone, and never left."));
      watch.isOver = true;
      watch.awaited?.resolve(watch.outcome);
      this.watches.delete(number);
    }
  }

  /**
   * Keeps the books in a call of their own, even for an object that was destroyed. A commit compares
   * the whole queue, so the answers that come in while the last one is being stored share the next.
   */
  record(work: () => void): Promise<void> {
    const { calls, rows } = this.#owner;
    const works: (() => void)[] = [];
    const commit = async (): Promise<void> => {
      await rows.durable();
      while (calls.transactionEnd()) await calls.transactionEnd();
      this.#pending = undefined;
      const all = (): void => {
        for (const one of works) one();
      };
      await calls.run({ origin: "outside", admission: "none", work: all });
    };
    this.#pending ??= { works, done: commit() };
    this.#pending.works.push(work);
    return this.#pending.done;
  }

  async take(receiver: string, batch: Batch, answers: Answer[]): Promise<void> {
    const done: number[] = [];
    const forCode: Answered[] = [];
    const reports: [error: unknown, member: string][] = [];
    for (const [at, [number, message]] of batch.slice(0, answers.length).entries()) {
      const answer = answers[at] as Answer;
      const outcome = outcomeOf(answer, message);
      Object.assign(this.watches.get(number) ?? {}, { outcome });
      // A reply makes up for a failure, so it is not told of a message that may have applied.
      const isKnown = outcome.ok || (answer.error !== undefined && !answer.isInDoubt);
      const hasFailed = !outcome.ok && (message.reply !== undefined || !answer.isForgotten);
      const reply = isKnown ? message.reply : undefined;
      if (reply || (hasFailed && this.onFailure)) {
        forCode.push({ number, message, reply, outcome });
      } else {
        done.push(number);
        if (hasFailed) reports.push([outcome.error, message.method]);
      }
    }
    const save = (): void => {
      this.#queue.setFailures(receiver, undefined);
      this.#queue.remove(done);
    };
    let at = 0;
    const isWaiting = ({ number }: Answered): boolean =>
      this.#owner.calls.read(() => this.#queue.get(number) !== undefined);
    await this.#owner.calls.applyInOrder<Answered>({
      length: forCode.length,
      next() {
        while (forCode[at] && !isWaiting(forCode[at] as Answered)) at++;
        return forCode[at];
      },
      run: (answered) => this.#run(answered),
      record(answered, ended) {
        if (forCode[at] === answered) at++;
        done.push(answered.number);
        if (!("error" in ended) || ended.isProvisional) return;
        const { message, outcome, reply } = answered;
        if (!outcome.ok) reports.push([outcome.error, message.method]);
        reports.push([ended.error, reply?.method ?? "onFailure"]);
      },
      save,
    });
    const isLeft = (number: number): boolean => this.#queue.get(number) !== undefined;
    if (this.#owner.calls.read(() => done.some(isLeft) || this.#queue.failuresOf(receiver))) {
      await this.record(save);
    }
    for (const [error, member] of reports) this.#owner.calls.report(error, member, "outbox");
  }

  #run({ number, message, reply, outcome }: Answered): unknown {
    if (reply) {
      return this.#owner.calls.perform(["method", reply.method, [outcome, ...argumentsOf(reply)]]);
    }
    return outcome.ok || this.onFailure?.(toMessage(number, message), outcome.error);
  }
}

function refused(error: HyperError): Outcome {
  return { ok: false, error };
}

function outcomeOf(answer: Answer, { method }: MessageRecord): Outcome {
  if (answer.error) return refused(Object.assign(fromWire(answer.error), { remote: true }));
  if (answer.isForgotten) {
    const message = `The message to ${method} has been answered, but its outcome is not kept: its sender was restored, or read settled only after the message had left.`;
    return refused(fault("OUTCOME_UNKNOWN", message));
  }
  try {
    const what = `The message to ${method} has applied, but its result cannot be read`;
    return {
      ok: true,
      result: decoding(what, () => unpack({ ...answer, value: answer.value ?? null })),
    };
  } catch (cause) {
    return refused(fault("OUTCOME_UNKNOWN", messageOf(cause), { cause }));
  }
}
