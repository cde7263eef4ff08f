import { fault, REPORTED, restating } from "../error.js";
import type { Step } from "../protocol.js";
import type { Field } from "../state/fields/field.js";
import { native } from "../storage/native.js";
import { Store, type Watcher } from "../storage/store.js";
import type { CallPlan } from "./calls/plan.js";
import { type Core, coreOf } from "./core.js";
import type { Plugin } from "./plugin.js";
import { route } from "./router.js";
import { Migrations } from "./start/migrations.js";
import type { Options, ReportContext } from "./start/options.js";

// All that a subpath may use of an object. This is not part of the public API.

export { Generated, isAsyncGenerator } from "./calls/generators.js";
export { markAsDoor } from "./calls/method-door.js";
export { type CallPlan, isThenable, whenDone } from "./calls/plan.js";
export { isCommitFailure } from "./commit/failures.js";
export type { AnyFunction, MethodName } from "./data-types.js";
export type { HANDLE, HIDDEN, Plugin } from "./plugin.js";
export { errorResponse, type HyperRouter } from "./router.js";
export { defineHidden, type Internal } from "./start/names.js";
export type { HyperOptions, Options } from "./start/options.js";

/** The way into `object`, or undefined if it does not extend HyperDurable. */
export function extend(object: unknown): Extension | undefined {
  const core = coreOf(Object(object));
  return core && new Extension(core);
}

/** One object, as a subpath sees it. */
export class Extension {
  readonly #core: Core;

  constructor(core: Core) {
    this.#core = core;
  }

  get object(): object {
    return this.#core.object;
  }

  get ctx(): DurableObjectState {
    return this.#core.ctx;
  }

  get className(): string {
    return this.#core.members.className;
  }

  get options(): Options {
    return this.#core.options;
  }

  get hasSqlite(): boolean {
    return this.#core.store.sqlite;
  }

  /** Adds a plug-in, while the object is being constructed. */
  use(plugin: Plugin): void {
    this.#core.loader.use(plugin);
  }

  get plugins(): readonly Plugin[] {
    return this.#core.plugins;
  }

  // Members

  isInternal(name: string): boolean {
    return this.#core.members.isInternal(name);
  }

  /** The method of this name, if a caller may reach it. */
  method(name: string): ((...args: unknown[]) => unknown) | undefined {
    const { object, members } = this.#core;
    const member = members.isInternal(name) ? undefined : Reflect.get(object, name);
    return typeof member === "function" && !members.isHandle(member) ? member : undefined;
  }

  /** Whether the platform's calls of this handler reach the library's, directly or through a wrapper. */
  hasLibraryHandler(name: string): boolean {
    return this.#core.handlers.isLibrarys(name);
  }

  get isLoaded(): boolean {
    return this.#core.loader.isLoaded;
  }

  /** The stored field of this name on the object, even one that is deleted for now. */
  field(name: string): Field | undefined {
    const field = this.#core.loader.fields.find(name);
    return field?.holder === this.#core.object ? field : undefined;
  }

  /** The holder of the fields that plug-ins declare. Throws until they are loaded. */
  managedFields(what: string): Record<string, unknown> {
    const { loader, lifecycle } = this.#core;
    if (loader.isLoaded) return loader.fields.hidden;
    const early = `${what} are not loaded until the constructor ends. Use them in onStart().`;
    throw lifecycle.broken?.error ?? fault("BAD_CONFIG", early);
  }

  /** The id of the last migration that ran. */
  get migrated(): number | undefined {
    return this.#core.store.meta.migrated;
  }

  /** While the object waits for `$init`, the error that says so. */
  get notCreated(): Error | undefined {
    const { lifecycle } = this.#core;
    return lifecycle.isCreated ? undefined : lifecycle.notCreated();
  }

  get isStarting(): boolean {
    return this.#core.lifecycle.isStarting;
  }

  // Calls

  async run<T>(plan: CallPlan<T>): Promise<Awaited<T>> {
    return await this.#core.calls.run(plan);
  }

  /** Reads, sets or calls a member as the typed stub does. Use it inside `run`. */
  perform(step: Step): unknown {
    return this.#core.operations.perform(step);
  }

  /** Runs `work`, which reads state and changes none, with no commit after it. */
  read<T>(work: () => T): T {
    return this.#core.activity.running.cover(work);
  }

  /** Runs `work` under a watcher. Afterwards, `anyChanged` tells whether it changed a field. */
  watch<T>(watcher: Watcher, work: () => T): T {
    const { store } = this.#core;
    store.watcher = watcher;
    try {
      return work();
    } finally {
      store.watcher = undefined;
    }
  }

  /** Whether one of these fields differs from the last commit, or any was assigned or deleted. */
  anyChanged(read: ReadonlySet<unknown>): boolean {
    return this.#core.loader.fields.anyChanged(read);
  }

  /** Takes memory back to the last commit. No call hears of it, so it must hold nothing of theirs. */
  rollBack(): void {
    this.#core.loader.fields.rollBack();
  }

  /** Hands a request to the object's router. */
  route(request: Request): Promise<Response> {
    return route(Reflect.get(this.object, "router"), request, this.#core.reporter.report);
  }

  /** Hands an unexpected failure to `options.report`. */
  report(error: unknown, member: string, via: ReportContext["via"]): void {
    this.#core.reporter.report(error, member, via);
  }

  // Storage

  /** Call it before storing a packed value that has a tag. */
  raiseFormat(): void {
    this.#core.store.raiseFormat();
  }

  commit(): void {
    this.#core.commits.commit();
  }

  commitIfPossible(): void {
    this.#core.commits.commitIfPossible();
  }

  /** Has a commit follow before the object's code next waits. */
  commitSoon(): void {
    this.#core.activity.bursts.commitSoon();
  }

  /** The fields that storage has. A new set takes its place whenever one is added or deleted. */
  get storedNames(): ReadonlySet<string> | undefined {
    return this.#core.store.names;
  }

  /** Grows whenever user code may have written SQL or a key of its own. */
  get userWrites(): number {
    return this.#core.commits.userWrites;
  }

  /** Resolves when what was committed is durable. */
  durable(): Promise<void> {
    return this.#core.commits.durable();
  }

  /** Throws `NEEDS_SQLITE` on the key-value back end. */
  requireSqlite(what: string): void {
    this.#core.store.requireSqlite(what);
  }

  transaction<T>(work: () => T | PromiseLike<T>): Promise<T> {
    return this.#core.transactions.run(work);
  }

  /** Whether what is written now may yet be taken back. */
  get inTransaction(): boolean {
    return this.#core.store.inAnyTransaction;
  }

  /** While one of the library's transactions is open, resolves at its end. */
  get transactionEnd(): Promise<unknown> | undefined {
    return this.#core.transactions.outcome;
  }

  /** The rows themselves, for a subpath that copies an object whole. */
  get store(): Store {
    return this.#core.store;
  }

  /** The fields on the object that storage has, or will have. */
  get visibleFields(): Field[] {
    const { loader } = this.#core;
    return loader.isLoaded ? loader.fields.visible() : [];
  }

  /** While start-up or creation is under way, resolves when it is over. */
  get busy(): Promise<void> | undefined {
    return this.#core.lifecycle.busy;
  }

  /** Why this wake cannot work, if it cannot. */
  get broken(): { error: unknown } | undefined {
    return this.#core.lifecycle.broken;
  }

  /** Runs `work` with all other events kept out. */
  alone<T>(work: () => Promise<T>): Promise<T> {
    return this.#core.transactions.alone(work);
  }

  /** Migrates the rows that storage has now, as a wake would. Memory is left as it is. */
  migrateRows(): void {
    const { object, ctx, loader } = this.#core;
    const store = new Store(ctx);
    store.open();
    const sql = { ...native(store.sql), databaseSize: store.sql.databaseSize };
    const migrations = new Migrations(object.constructor, store, sql);
    migrations.markIfNew();
    migrations.check();
    if (!migrations.any || (object.onCreate && !store.names)) return;
    while (migrations.run(loader.storedFields({ store, markAssigned() {} })));
  }

  /** Memory no longer matches storage, so this instance must never commit again. */
  retire(reason: Error): void {
    this.#core.lifecycle.break(restating(reason, REPORTED));
  }

  getAlarm(): Promise<number | null> {
    return this.#core.store.storage.getAlarm();
  }

  /** Sets the alarm, or deletes it for null. */
  async setAlarm(time: number | null): Promise<void> {
    const { store } = this.#core;
    store.beforeAlarmWrite();
    await (time === null ? store.storage.deleteAlarm() : store.storage.setAlarm(time));
  }
}
