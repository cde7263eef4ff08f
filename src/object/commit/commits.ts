import type { Field } from "../../state/fields/field.js";
import { type Fields, refusedField } from "../../state/fields/fields.js";
import type { Store } from "../../storage/store.js";
import type { Plugin } from "../plugin.js";
import type { Loader } from "../start/loading.js";
import type { Report } from "../start/options.js";
import { Authors, type ChangeSet } from "./authors.js";
import { Bursts } from "./bursts.js";
import { HeldEntries } from "./held-entries.js";
import { Listeners } from "./listeners.js";
import { factsOf, failCalls, markCommitFailure, outcomeUnknown, type Refusal } from "./refusals.js";
import { type Call, Running } from "./running.js";
import { judge } from "./verdict.js";

export interface CommitHost {
  readonly ctx: DurableObjectState;
  readonly store: Store;
  readonly plugins: readonly Plugin[];
  readonly loader: Loader;
  /** These two are built on commits, so their own types cannot be imported here. */
  readonly lifecycle: { readonly broken: unknown; mayStore(fields: Fields): boolean };
  readonly persistHook?:
    | { beforeCommit(fromOutside: false): void; afterCommit(): void }
    | undefined;
  readonly report: Report;
}

/**
 * Who needs to know that a commit has stored its changes: a call, which is given a `failure` if it
 * has not; the code that is running, which is thrown at; or nobody, as when that code only waits.
 */
type Requester = Call | "code" | "nobody";

interface CommitOptions {
  /** Write even inside a transaction, which otherwise commits once, at its end. */
  readonly inTransaction?: boolean;
  /** Undo what cannot be stored yet, rather than keep it in memory. */
  readonly leaveNothing?: boolean;
  /** Write nothing, but attribute the changes to their calls while those are still known. */
  readonly isDryRun?: boolean;
}

/** A stream that holds this many entries puts off one commit, and so on in proportion. */
const ENTRIES_PER_DELAY = 200;

const NONE: readonly never[] = [];
const SAVED: Partial<Call> = { maybeSaved: true };

/** Stores an object's changes. There are three ways to ask: `now`, `soon` and `beforeMessage`. */
export class Commits {
  readonly running: Running = new Running();
  readonly entries: HeldEntries = new HeldEntries(this.running);
  readonly authors: Authors = new Authors(this.running);
  readonly bursts: Bursts;
  readonly listeners: Listeners;
  readonly #host: CommitHost;
  #holdsMessages = false;
  /** How many bursts in a row have gone without their commit. */
  #delayed = 0;

  constructor(host: CommitHost) {
    this.#host = host;
    this.listeners = new Listeners(host.plugins, host.store.undo, this.running);
    this.bursts = new Bursts(
      () => this.#commitBurst(),
      () => this.#burstEnded(),
    );
  }

  /** The fields, unless nothing has used them yet or the object cannot work. */
  get #fields(): Fields | undefined {
    return this.#host.lifecycle.broken ? undefined : this.#host.loader.fieldsInUse;
  }

  /** Stores all that has changed. What cannot be stored is kept or undone, as `judge` decides. */
  now(requester: Requester, options?: CommitOptions): void {
    const { undo, watcher } = this.#host.store;
    const fields = this.#fields;
    const isLeftToTransaction = requester === "nobody" ? undo.isOpen : undo.innermost("library");
    if (!fields || watcher || (isLeftToTransaction && !options?.inTransaction)) return;
    const call =
      requester === "code" ? this.#askingCode() : requester === "nobody" ? undefined : requester;
    if (!options?.isDryRun) this.bursts.commitIsDue = false;

    // Each round stores everything, or takes one set of changes out of the way of the rest.
    let kept: readonly ChangeSet[] = NONE;
    try {
      do {
        const refusal = this.#write(fields, call, kept, options?.isDryRun);
        if (!refusal) break;
        if (this.#keepOrUndo(fields, refusal, call, options)) kept = [...kept, refusal.changes];
      } while (this.authors.sets.length > kept.length);
    } finally {
      this.authors.outline();
    }

    if (!options?.isDryRun) {
      if (kept.length === 0 && this.listeners.derive()) this.now(requester, options);
      else this.listeners.announce(kept);
    }
    if (requester === "code" && call?.failure) throw call.failure.error;
  }

  /** Has a commit follow before the object's code next waits, unless one comes sooner. */
  soon(): void {
    this.bursts.commitIsDue = true;
    this.bursts.markActive();
  }

  /**
   * Keeps outgoing messages in until the next commit is durable. The platform lets a message out as
   * soon as the writes before it are, so this makes one, which that commit then joins.
   */
  readonly beforeMessage = (): void => {
    const { undo, backend } = this.#host.store;
    if (this.#holdsMessages || undo.isOpen) return;
    this.#holdsMessages = true;
    if (!this.running.current) this.bursts.markActive();
    backend.holdMessages();
  };

  /** State was used, and may have changed. Returns the time on the clock of calls. */
  readonly markUsed = (): number => {
    if (!this.running.isEntered) this.soon();
    return this.running.now;
  };

  /** User code wrote SQL, a key or the alarm, so the fields' changes so far must be saved with that. */
  markUserWrite(): void {
    this.#host.store.watcher?.refuseWrite();
    this.#markSaved([this.authors.newest()]);
    this.listeners.markUserWrite();
    this.soon();
  }

  /** Code after an `await` may be a part of any call, so it stands as one of its own. */
  #askingCode(): Call {
    const { current } = this.running;
    return current && !current.failure ? current : this.running.newCall("inner");
  }

  #write(
    fields: Fields,
    requester: Call | undefined,
    kept: readonly ChangeSet[],
    isDryRun = false,
  ): Refusal | undefined {
    const { authors, listeners } = this;
    const { waiting, current } = this.running;
    let needsAuthors = authors.sets.length > 0;
    for (const call of waiting) {
      needsAuthors ||= call.wasUndone || (isDryRun && call.repeatable && call !== current);
    }
    let names: readonly string[] = NONE;
    try {
      if (needsAuthors) authors.attribute(fields.changed(), requester);
      for (const set of needsAuthors ? authors.except(kept) : NONE) {
        const calls = authors.withParents(set);
        if (!calls.some((call) => call.wasUndone)) continue;
        const changes = authors.join([set, { ...set, authors: calls }]);
        return { error: outcomeUnknown(), changes, isLate: true };
      }
      if (this.#host.lifecycle.mayStore(fields)) {
        if (isDryRun) fields.check(fieldsOf(kept));
        else names = fields.commit(undefined, fieldsOf(kept));
      }
    } catch (error) {
      listeners.written(NONE);
      const field = refusedField(error);
      if (field) authors.attribute(fields.changed(), requester);
      const rest = authors.except(kept);
      const changes =
        rest.find((set) => field && set.fields.has(field)) ??
        authors.join([...rest, authors.newest(requester)]);
      return { error, changes, field };
    }
    if (isDryRun) return undefined;
    if (names.length > 0 && waiting.size > 0) {
      this.#markSaved(needsAuthors ? authors.except(kept) : [authors.newest(requester)]);
    } else if (names.length > 0 && current) this.#host.store.assign(current, SAVED);
    authors.sets = kept;
    listeners.written(names);
    return undefined;
  }

  #markSaved(sets: readonly ChangeSet[]): void {
    for (const set of sets)
      for (const call of this.authors.withParents(set)) this.#host.store.assign(call, SAVED);
  }

  /** Carries out the verdict on a refusal. Returns whether its changes stay in memory. */
  #keepOrUndo(
    fields: Fields,
    refusal: Refusal,
    requester?: Call,
    options?: CommitOptions,
  ): boolean {
    const { ctx, store } = this.#host;
    const { error, changes, field } = refusal;
    const transaction = store.undo.innermost("library");
    const facts = {
      ...factsOf(refusal, this.running, requester),
      mustLeaveNothing: options?.leaveNothing || this.listeners.isAwaited(changes),
      inTransaction: transaction !== undefined,
    };
    const verdict = judge(facts);
    if (verdict.action === "reset") ctx.abort(UNDONE_CALL_WENT_ON);
    if (verdict.action === "keep") {
      if (field && !facts.suspects) {
        changes.refused = { field, suspects: facts.callers, isCertain: changes.isCertain };
      }
      return true;
    }
    this.authors.sets = this.authors.except([changes]);
    fields.rollBack(fieldsOf(this.authors.sets));
    if (verdict.action !== "undo") {
      if (transaction) transaction.failure ??= { error };
      throw markCommitFailure(error);
    }
    failCalls(verdict, refusal, facts);
    if (verdict.atFault.length === 0 && !refusal.isLate) this.#host.report(error, "", "commit");
    return false;
  }

  /** Resolves when what was written is durable. Inside a transaction, nothing is until it ends. */
  async durable(): Promise<void> {
    const { store } = this.#host;
    if (!store.undo.isOpen) await store.storage.sync();
  }

  /**
   * A call has ended with no `await`, and nothing of it can follow in a microtask but code that will
   * ask for its own commit. So it needs no burst, unless that code could hold a HyperMap's entry.
   */
  markEndedAtOnce(): void {
    if (this.bursts.isActive || this.#fields?.entriesInMemory) this.bursts.markActive();
    else {
      this.#holdsMessages = false;
      this.running.markBurstEnded();
    }
  }

  /** A stream that reads its way through a HyperMap must not compare all that it read at each chunk. */
  #commitBurst(): void {
    const onlyRead = !this.#holdsMessages && !this.listeners.hasUserWrites;
    const entries = this.entries.streamRan && onlyRead ? this.#fields?.entriesInMemory : 0;
    if (++this.#delayed * ENTRIES_PER_DELAY <= (entries ?? 0)) return;
    this.#delayed = 0;
    // While a call waits, the hook is left to its end.
    const hook = this.running.waiting.size === 0 ? this.#host.persistHook : undefined;
    hook?.beforeCommit(false);
    this.now("nobody");
    hook?.afterCommit();
  }

  #burstEnded(): void {
    const { running, entries } = this;
    const isPutOff = this.#delayed > 0 && entries.streamRan;
    this.#holdsMessages = false;
    entries.markBurstEnded();
    running.markBurstEnded();
    if (isPutOff || this.#host.store.undo.isOpen) return;
    this.#fields?.release(running.waiting.values().next().value?.start);
  }
}

const UNDONE_CALL_WENT_ON =
  "A call went on after a failed commit had undone its changes, and its later ones cannot be told from other calls'. The object was reset so as to store none of them.";

function fieldsOf(sets: readonly ChangeSet[]): ReadonlySet<Field> | undefined {
  return sets.length > 0 ? new Set(sets.flatMap((set) => [...set.fields.keys()])) : undefined;
}
