import { fault, HyperError } from "../../error.js";
import { encode } from "../../live/codec.js";
import { USER_DATA } from "../../object/extension/changes.js";
import type { Extension } from "../../object/extension.js";
import { attach, attachmentOf } from "../attachment.js";
import { viewsOf } from "../config.js";
import type { Connection } from "../connection.js";
import { sendAll } from "../sending.js";
import { patchFrame, type Slot, stateFrame } from "./change.js";
import { type FieldSlots, SyncedFields } from "./synced-fields.js";
import { type News, type Update, type Updates, View } from "./view.js";
import { ANY_STATE, MEMBERS, type Source, ViewRunner } from "./view-runner.js";

export interface SyncHost {
  /** The live clients that had the state before this wake. */
  sleepers(): Connection[];
  /** Closes a client whose state cannot be kept current. */
  drop(connection: Connection, error: unknown): void;
  /** Whether the room has closed a client, which now waits for its last patch and replies. */
  isClosing(connection: Connection): boolean;
  /** A view threw. */
  report(connections: Connection[], error: unknown, view: string): void;
}

/** Keeps each live client's state equal to the last commit: its views, and then the `sync` fields. */
export class Sync {
  readonly runner: ViewRunner;
  readonly #core: Extension;
  readonly #host: SyncHost;
  readonly #fields: SyncedFields;
  /** Known once the room has started. */
  #views: View[] | undefined;
  /** The clients that have the state, and the ones of the first release among them. */
  readonly #clients = new Set<Connection>();
  readonly #older = new Set<Connection>();
  /** Those that are due a whole state. */
  readonly #joining = new Set<Connection>();
  #sources = new Set<Source>();
  #states = new Set<Connection>();
  readonly #refreshed = new Set<string>();
  #storedNames: unknown;
  #userWrites = 0;
  /** After `destroy`, until something is stored: views may well fail for lack of fields. */
  #isEmptied = false;

  constructor(core: Extension, host: SyncHost) {
    this.#core = core;
    this.#host = host;
    this.#fields = new SyncedFields(core);
    this.runner = new ViewRunner(core);
  }

  /** Differs when a deploy may have changed the state with no commit. */
  get #shape(): string {
    const { views, sync } = this.#core.options();
    return `${this.#core.changes.migrated()}:${[...views, ...sync]}`;
  }

  get hasClients(): boolean {
    return this.#clients.size > 0;
  }

  /** How many clients have views, or are about to. */
  get viewers(): number {
    return this.#views?.length ? this.#clients.size + this.#joining.size : 0;
  }

  has(connection: Connection): boolean {
    return this.#clients.has(connection) || this.#joining.has(connection);
  }

  /** After hibernation the clients have what storage does, unless waking has changed that. */
  wake(): void {
    if (this.#views) return;
    const core = this.#core;
    const { sync } = core.options();
    const views = viewsOf(core).map(
      (name) => new View(name, core.method(name)?.length === 0, this.runner),
    );
    this.#views = views;
    this.#storedNames = core.changes.storedNames();
    const sleepers = this.#host.sleepers();
    if (sleepers.length === 0) return;
    // A default that is not stored may differ from one wake to the next.
    const isStale = sync.some(
      (name) => this.#sources.has(name) || !core.changes.storedNames()?.has(name),
    );
    for (const view of views) view.markUnknown();
    this.#guarded(sleepers, () => {
      this.#fields.hold();
      for (const client of sleepers) {
        if (isStale || attachmentOf(client).shape !== this.#shape) this.#joining.add(client);
        else this.#add(client);
      }
    });
  }

  /** Gives a client the state at the next commit, and every patch from then on. */
  join(connection: Connection): void {
    attach(connection, { shape: this.#shape });
    this.#joining.add(connection);
  }

  #add(client: Connection): void {
    this.#clients.add(client);
    if (!attachmentOf(client).key) this.#older.add(client);
  }

  leave(connection: Connection): void {
    for (const set of [this.#clients, this.#older, this.#joining]) set.delete(connection);
    for (const view of this.#views ?? []) view.forget(connection);
  }

  committed(names: readonly string[]): void {
    for (const name of names) this.#sources.add(name);
  }

  cleared(): void {
    this.#isEmptied = true;
    this.refresh([]);
    // One that waits only for its replies keeps the state that it was closed with.
    for (const client of [...this.#clients, ...this.#joining]) {
      if (this.#host.isClosing(client)) this.leave(client);
    }
  }

  membersChanged(): void {
    this.#changed(MEMBERS);
  }

  stateChanged(connection: Connection): void {
    if (this.#changed(ANY_STATE)) this.#states.add(connection);
  }

  /** Returns whether any view could care. */
  #changed(source: Source): boolean {
    if (this.#views?.length === 0) return false;
    this.#sources.add(source);
    this.#core.changes.commitSoon();
    return true;
  }

  /** Has these views run again at the next commit, or with no names all. */
  refresh(names: readonly string[]): void {
    for (const name of names.length > 0 ? names : this.#core.options().views) {
      this.#refreshed.add(name);
    }
  }

  /** Sends what has changed. Memory must equal storage. Returns false if it is too early. */
  publish(): boolean {
    const core = this.#core;
    // A view may need what `onStart` sets up.
    if (!this.#views || core.calls.isStarting()) return false;
    const news = this.#takeNews();
    const everyone = this.#clients.size + this.#joining.size;
    if (everyone === 0) this.#release();
    else if (!core.calls.notCreated()) this.#guarded(undefined, () => this.#send(news));
    this.#refreshed.clear();
    return true;
  }

  #takeNews(): News {
    const storedNames = this.#core.changes.storedNames();
    const userWrites = this.#core.changes.userWrites();
    if (userWrites !== this.#userWrites) this.#sources.add(USER_DATA);
    // No view is seen to read a field that does not exist.
    const news = {
      sources: this.#sources,
      states: this.#states,
      isAll: storedNames !== this.#storedNames,
    };
    this.#sources = new Set();
    this.#states = new Set();
    this.#storedNames = storedNames;
    this.#userWrites = userWrites;
    return news;
  }

  #release(): void {
    this.#fields.release();
    for (const view of this.#views ?? []) view.release();
  }

  /** A commit has happened whatever goes wrong here, so a failure is the clients' alone. */
  #guarded(clients: Connection[] | undefined, work: () => void): void {
    try {
      work();
    } catch (error) {
      for (const client of clients ?? [...this.#clients, ...this.#joining]) {
        this.#drop(client, error);
      }
    }
  }

  #drop(client: Connection, error: unknown): void {
    this.leave(client);
    this.#host.drop(client, error);
    if (this.#clients.size + this.#joining.size === 0) this.#release();
  }

  #send(news: News): void {
    const views = this.#views as View[];
    const updates = views.map((view) => this.#update(view, news));
    if (this.hasClients) {
      const fields = this.#fields.update(news.sources as ReadonlySet<string>, views.length);
      if (fields || updates.some((some) => some.size > 0)) this.#sendPatches(updates, fields);
    } else this.#fields.release();
    for (const client of [...this.#joining]) {
      this.#guarded([client], () => {
        const texts = views.map((view): [string, string] => [view.name, view.textFor(client)]);
        sendAll([client], stateFrame([...texts, ...this.#fields.texts()]));
        attach(client, { shape: this.#shape });
        this.#joining.delete(client);
        this.#add(client);
      });
    }
  }

  /** Runs a view where it is due, and drops the clients for which it fails. */
  #update(view: View, news: News): Updates {
    this.#isEmptied &&= this.#core.changes.storedNames() === undefined;
    const updates = view.update(
      this.#refreshed.has(view.name) ? { ...news, isAll: true } : news,
      this.#clients,
      [...this.#joining],
      this.#isEmptied ? encode(undefined) : undefined,
    );
    for (const [connection, update] of updates) {
      if (!("error" in update)) continue;
      updates.delete(connection);
      // What a view needs often goes with the close, so such a client keeps its last result.
      const harmed = (connection ? [connection] : [...this.#clients, ...this.#joining]).filter(
        (client) => this.#joining.has(client) || !this.#host.isClosing(client),
      );
      for (const client of harmed) this.#drop(client, forPublic(update.error, view.name));
      if (harmed.length > 0) this.#host.report(harmed, update.error, view.name);
    }
    return updates;
  }

  #sendPatches(updates: Updates[], fields: FieldSlots | undefined): void {
    const views = this.#views as View[];
    const unchanged = fields ? [] : this.#fields.unchanged(views.length);
    const frameFor = (client: Connection | undefined, isCurrent: boolean): string => {
      const slots = views.map(({ name, isShared }, from): Slot => {
        const update = updates[from]?.get(isShared ? undefined : client) as Update | undefined;
        return { name, from, change: update?.(isCurrent) };
      });
      return patchFrame([...slots, ...(fields?.(isCurrent) ?? unchanged)]);
    };

    const apart = new Set(updates.flatMap((some) => [...some.keys()]));
    const concernsAll = apart.delete(undefined) || fields !== undefined;
    for (const client of apart as Set<Connection>) {
      if (!this.#clients.has(client)) continue;
      this.#guarded([client], () => sendAll([client], frameFor(client, !this.#older.has(client))));
    }
    if (!concernsAll) return;
    if (apart.size + this.#older.size === 0) {
      sendAll(this.#clients, frameFor(undefined, true));
      return;
    }
    for (const isCurrent of [true, false]) {
      const isAlike = (client: Connection): boolean =>
        !apart.has(client) && this.#older.has(client) !== isCurrent;
      const alike = [...this.#clients].filter(isAlike);
      if (alike.length > 0) sendAll(alike, frameFor(undefined, isCurrent));
    }
  }
}

/** What a view throws may quote another player's data, unless it is a refusal. */
function forPublic(error: unknown, view: string): unknown {
  const { code, status = 500 } = error instanceof HyperError ? error : ({} as Partial<HyperError>);
  if (status >= 400 && status < 500) return error;
  // This code tells a client that connecting again is no use.
  return fault(code === "BAD_CONFIG" ? "BAD_CONFIG" : "THROWN", `The room's view ${view} failed.`);
}
