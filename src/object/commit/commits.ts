import type { Field } from "../../state/fields/field.js";
import type { Fields } from "../../state/fields/fields.js";
import { type Store, Write } from "../../storage/store.js";
import type { Plugin } from "../plugin.js";
import { Authors, type Authorship, type Flaw, type Note } from "./authors.js";
import { type Asker, failAuthors, failOthers } from "./blame.js";
import type { Bursts } from "./bursts.js";
import { markCommitFailure } from "./failures.js";
import { watchFlaw } from "./lone-flaw.js";
import type { Call, Running } from "./running.js";

export interface CommitHost {
  readonly store: Store;
  readonly running: Running;
  readonly bursts: Bursts;
  readonly plugins: readonly Plugin[];
  /** The fields, unless nothing has used them yet or the object cannot work. */
  fields(): Fields | undefined;
  /** Throws if the changes are not allowed. Returns whether they are to be stored yet. */
  check(fields: Fields): boolean;
  /** A commit inside one of the library's transactions failed, which is that transaction's alone. */
  failTransaction(error: unknown): void;
  /** A commit failed, and no call will say why. */
  report(error: unknown): void;
}

/** Writes an object's changes, fails their authors if that cannot be done, and tells plug-ins. */
export class Commits {
  readonly #host: CommitHost;
  readonly #authors: Authors;
  /** Fields written since plug-ins last heard of a commit. */
  readonly #unannounced = new Set<string>();
  #userWrote = false;
  #userWrites = 0;

  constructor(host: CommitHost) {
    this.#host = host;
    this.#authors = new Authors(host.running);
  }

  get hasUserWrites(): boolean {
    return this.#userWrote;
  }

  /** Grows whenever user code may have written SQL or a key of its own. */
  get userWrites(): number {
    return this.#userWrites;
  }

  /** `flush`, unless a transaction will commit at its end. */
  commit(): void {
    if (!this.#host.store.transaction) this.flush();
  }

  /** Writes all changes. If that fails, memory goes back, their authors fail, and this throws. */
  flush(write?: Write): void {
    if (this.#host.store.watcher) return;
    const { current } = this.#host.running;
    const lostBefore = current?.lost;
    // Code that cannot be told from the authors must not go on as if its changes were stored.
    const asker: Asker = current && !lostBefore ? current : { lost: undefined };
    this.#commitFor(asker, asker === current, write);
    if (asker.lost) throw asker.lost.error;
  }

  /** Commits, unless that would fail. */
  commitIfPossible(): void {
    const fields = this.#host.fields();
    if (fields) this.#tryToWrite(fields);
  }

  /** `flush` at the start of a transaction, which comes later than `opener`, if known, asked for it. */
  flushBeforeTransaction(opener: Call | undefined): void {
    const { store, running } = this.#host;
    if (opener && running.waiting.size > 1 && !store.inAnyTransaction) {
      this.#authors.inherit(this.commitAtWait());
      const note = this.#authors.separateFlaw;
      if (note && !note.calls.includes(opener)) this.#undoAlone(note);
      running.cover(() => this.flush(), opener);
    } else this.flush();
  }

  /** The commit at the end of a call. If that loses the call's changes, it sets `call.lost`. */
  commitAtEnd(call: Call): void {
    if (!this.#host.store.transaction) this.#commitFor(call, true);
  }

  /**
   * The commit when the object's code waits. A waiting call may yet replace a value that cannot be
   * stored, so such changes stay in memory, all of them, until some call ends. Returns the calls
   * that may have changes left.
   */
  commitAtWait(): readonly Call[] {
    const { store, running } = this.#host;
    // A transaction of either kind commits at its end, so that its writes stay together.
    if (store.inAnyTransaction) return [...running.waiting];
    const fields = this.#host.fields();
    const flaw = fields && this.#tryToWrite(fields);
    if (!flaw) return [];
    if (!flaw.field || running.waiting.size === 0) {
      this.#undo(fields, flaw, undefined);
      return [];
    }
    const changed = fields.changed();
    this.#authors.takeNote(changed, flaw, false);
    return this.#authors.of(() => changed).calls;
  }

  /** Before a call begins: stores what waiting calls have changed, so that it cannot harm them. */
  beforeCall(call: Call): void {
    const { running, bursts } = this.#host;
    if (running.current) return;
    if (call.origin === "object") this.#authors.inherit([...running.waiting]);
    else if (running.waiting.size > 0 || (call.repeatable && bursts.commitIsDue)) {
      this.#authors.inherit(this.commitAtWait());
    } else this.#authors.markClean();
  }

  /**
   * At a call's first `await`, while others wait. From here on its changes cannot be told from
   * theirs, so they are noted if that will matter: to a commit that fails, or to a receipt.
   */
  noteChanges(): void {
    const fields = this.#host.fields();
    if (!fields || this.#host.store.inAnyTransaction) return;
    try {
      fields.prepare(new Write());
      if (this.#anyRepeatable()) this.#authors.takeNote(fields.changed(), undefined, true);
    } catch (error) {
      const flaw = { error, field: fields.flawed };
      if (flaw.field) this.#authors.takeNote(fields.changed(), flaw, true);
      else this.#undo(fields, flaw, undefined);
      this.#host.bursts.commitSoon();
    }
  }

  /** `isKnown`: the asker is a call, which is among the authors if it has made any change. */
  #commitFor(asker: Asker, isKnown: boolean, write?: Write): void {
    const fields = this.#host.fields();
    let flaw = fields && this.#tryToWrite(fields, write);
    if (!fields || !flaw) return;
    const note = isKnown && !this.#host.store.transaction && this.#authors.separateFlaw;
    if (note && !note.calls.includes(asker as Call)) {
      if (fields.changed().every((field) => note.copies.has(field))) return;
      this.#undoAlone(note);
      flaw = this.#tryToWrite(fields);
    }
    if (flaw) this.#undo(fields, flaw, asker);
  }

  /** Takes back another call's changes, which stand in the way and can go back alone. */
  #undoAlone(note: Note & { flaw: Flaw }): void {
    for (const field of note.copies.keys()) field.rollBack();
    this.#authors.markClean();
    this.#blame(note.flaw, note, undefined, false);
  }

  #tryToWrite(fields: Fields, write?: Write): Flaw | undefined {
    const host = this.#host;
    host.bursts.markCommitted();
    let names: readonly string[] = [];
    try {
      fields.flawed = undefined;
      if (host.check(fields)) names = fields.commit(write);
    } catch (error) {
      this.#tellWritten([]);
      return { error, field: fields.flawed };
    }
    if (names.length > 0) {
      this.#markSaved(() => names.flatMap((name) => fields.find(name) ?? []));
      for (const name of names) this.#unannounced.add(name);
    }
    this.#authors.markClean();
    this.#tellWritten(names);
    this.announce();
    return undefined;
  }

  /** Takes memory back to the last commit. */
  #undo(fields: Fields, flaw: Flaw, asker: Asker | undefined): void {
    const { store, running } = this.#host;
    if (store.transaction) {
      this.#host.failTransaction(markCommitFailure(flaw.error));
      fields.rollBack();
      throw flaw.error;
    }
    const earlier = this.#authors.note;
    // Looking for changes again would meet any other kind of flaw a second time.
    if (!flaw.field) this.#authors.dropNote();
    let authors = this.#authors.of(() => fields.changed());
    const wasUsed = !flaw.field || flaw.field.usedAt >= running.burstStart;
    const maySpareOthers =
      asker && wasUsed && !authors.known && !earlier?.flaw && authors.calls.length > 1;
    const undidOnlyFlaw = maySpareOthers ? watchFlaw(fields, flaw.field) : undefined;
    fields.rollBack();
    // An asker that is no call is part of one of those that are running, which must still fail.
    if (undidOnlyFlaw?.() && authors.calls.includes(asker as Call)) {
      authors = { calls: [], known: false };
    }
    if (flaw.field && earlier?.flaw?.field === flaw.field) {
      // A flaw that was noted belongs to the authors of that note, whoever loses changes with it.
      const isAuthor =
        earlier.calls.includes(asker as Call) || (!running.current && authors.calls.length <= 1);
      this.#blame(flaw, earlier, isAuthor ? asker : undefined, false);
      failOthers([...authors.calls, asker]);
    } else this.#blame(flaw, authors, asker, wasUsed);
    this.#authors.markClean();
    this.announce();
  }

  #blame(flaw: Flaw, authors: Authorship, asker: Asker | undefined, isFresh: boolean): void {
    if (!failAuthors({ flaw, authors, asker, isFresh })) this.#host.report(flaw.error);
  }

  #anyRepeatable(): boolean {
    const { waiting, current } = this.#host.running;
    for (const call of waiting)
      if (call !== current && call.repeatable && !call.maybeSaved) return true;
    return false;
  }

  /** Tells the repeatable calls whose changes a write may have held. */
  #markSaved(written: () => readonly Field[]): void {
    const { current, waiting } = this.#host.running;
    if (current) current.maybeSaved = true;
    if (!this.#anyRepeatable()) return;
    const { calls } = this.#authors.of(written);
    const areApart = calls.every((call) => call.origin === "outside");
    for (const call of areApart ? calls : waiting) call.maybeSaved = true;
  }

  /** User code wrote to storage, so the fields' changes so far must be saved with that write. */
  userWrote(): void {
    const { running, bursts, store } = this.#host;
    store.watcher?.refuseWrite();
    this.#userWrites++;
    const { current, waiting } = running;
    if (current) current.maybeSaved = true;
    if (current?.origin !== "outside") for (const call of waiting) call.maybeSaved = true;
    this.#userWrote = true;
    bursts.commitSoon();
  }

  #tellWritten(names: readonly string[]): void {
    if (names.length === 0 && !this.#userWrote) return;
    this.#userWrote = false;
    this.#tell((plugin) => plugin.written?.(names));
  }

  /** Storage was emptied or read anew, and these fields may have changed with it. */
  cleared(names: readonly string[]): void {
    this.#authors.markClean();
    for (const name of names) this.#unannounced.add(name);
    this.#tell((plugin) => plugin.cleared?.());
    this.announce();
  }

  /**
   * Tells plug-ins what is committed, once no transaction can take it back. `isClean`: nothing has
   * run since the last commit.
   */
  announce(isClean = true): void {
    const { store, plugins, bursts } = this.#host;
    if (store.inAnyTransaction) return;
    if (this.#unannounced.size > 0) {
      const names = [...this.#unannounced];
      this.#unannounced.clear();
      this.#tell((plugin) => plugin.committed?.(names));
    }
    if (!plugins.some((plugin) => plugin.settled)) return;
    if (isClean || this.#isClean()) this.#tell((plugin) => plugin.settled?.());
    else bursts.commitSoon();
  }

  #isClean(): boolean {
    try {
      return this.#host.fields()?.changed().length === 0;
    } catch {
      return false;
    }
  }

  #tell(tell: (plugin: Plugin) => void): void {
    const { running, plugins } = this.#host;
    if (plugins.length > 0) running.cover(() => plugins.forEach(tell));
  }

  /** Resolves when what was written is durable. Inside a transaction, nothing is until it ends. */
  async durable(): Promise<void> {
    const { store } = this.#host;
    if (!store.inAnyTransaction) await store.storage.sync();
  }
}
