import { fault, type HyperError } from "../../error.js";
import { LIMITS } from "../../limits.js";
import { fieldKey, mapPrefix, OUTBOX, PREFIX } from "../../storage/layout.js";
import { Write } from "../../storage/store.js";
import { putBack, record } from "../../values/snapshot.js";
import { ABSENT } from "../host.js";
import { HyperMap } from "../map/hyper-map.js";
import type { LoadedEntries } from "../map/loaded-entries.js";
import { Defaults } from "./defaults.js";
import { type Committed, Field, type FieldHost, UNLOADED } from "./field.js";
import { StaleInstances } from "./stale-instances.js";

/** How the object tells its fields from its other properties. */
export interface Rules extends Omit<FieldHost, "lastRead" | "limits"> {
  readonly pageBytes: number;
  /** The fields whose contents are frozen. */
  readonly frozen: readonly string[];
  /** Whether this own property is a field. Throws for a name that no field may have. */
  isField(name: string): boolean;
  /** Whether something else on the object has this name, so that a stored field cannot. */
  isTaken(name: string): boolean;
}

/** With more pages than this, a field's index could outgrow its own row. */
const MAX_PAGES = 8192;

const refusedFields = new WeakMap<object, Field>();

/** The field whose value a commit could not store, if that is what `error` says. */
export function refusedField(error: unknown): Field | undefined {
  return refusedFields.get(Object(error));
}

function refusing(field: Field, error: unknown): unknown {
  refusedFields.set(Object(error), field);
  return error;
}

/** The fields of one object, and their commit. */
export class Fields {
  /** Holds the fields that are not on the object: plug-ins' own, and those whose name is taken. */
  readonly hidden: Record<string, unknown> = Object.create(null);
  /** Names to write at the next commit, changed or not. */
  readonly forced = new Set<string>();
  readonly owner: object;
  readonly host: FieldHost & Rules;
  /** The next commit stores defaults, which are no call's changes. */
  defaultsAreDue = false;
  /** How often memory has been taken back to the last commit. */
  rollBacks = 0;
  /** Defaults are stored from the first call after a wake, and after `clear` from the first change. */
  readonly #blank: { until: "call" | "change" | undefined } = { until: "call" };
  readonly #all = new Map<string, Field>();
  readonly #defaults: Defaults;
  readonly #limit: number;
  /** Fields with new snapshots. Freezing cannot be undone, so it waits until no transaction is open. */
  readonly #unsealed = new Set<Field>();
  readonly #stale = new StaleInstances();

  /** `adopt` names more keys that are fields if they have a row. */
  constructor(owner: object, rules: Rules, defaults = new Defaults(), adopt: string[] = []) {
    const { store, pageBytes } = rules;
    this.owner = owner;
    this.#defaults = defaults;
    const limit = Math.min(LIMITS.fieldBytes, pageBytes * MAX_PAGES);
    this.#limit = limit;
    this.host = {
      ...rules,
      lastRead: "",
      // Twice the limit leaves room to move or shrink data that is already past it.
      limits: (field) => ({
        pageBytes,
        room: Math.max(2 * limit, field.size()),
        tooLarge() {
          return tooLarge(field, limit);
        },
      }),
    };
    for (const name of new Set([...defaults.values.keys(), ...(store.names ?? []), ...adopt])) {
      const onOwner = isListed(name) && (defaults.values.has(name) || !rules.isTaken(name));
      if (store.names?.has(name) || store.backend.get(fieldKey(name)) !== undefined) {
        const field = this.#add(name, onOwner);
        field.last = { value: UNLOADED, stored: true };
        field.hold(UNLOADED);
      } else if (defaults.values.has(name)) this.#startFromDefault(this.#add(name, onOwner));
    }
  }

  #add(name: string, onOwner: boolean): Field {
    const field = new Field(name, onOwner ? this.owner : this.hidden, this.host);
    field.freezes = !isListed(name) || this.host.frozen.includes(name);
    if (field.freezes) this.#defaults.freeze(name);
    field.wantsMap = this.#defaults.values.get(name) instanceof HyperMap;
    if (field.wantsMap) this.host.store.requireSqlite(`${field.label}, a HyperMap,`);
    this.#all.set(name, field);
    return field;
  }

  #startFromDefault(field: Field): void {
    field.hold(this.#defaults.copyOf(field.name));
    field.keepUnstored();
  }

  /** Finds the fields that were added or deleted since the last look. */
  #discover(): void {
    for (const field of this.#all.values()) field.notice();
    for (const name of Object.keys(this.owner)) this.#discoverOne(name);
  }

  #discoverOne(name: string): void {
    const known = this.#all.get(name);
    if (known?.holder === this.owner || !this.host.isField(name)) return;
    const field = this.#add(name, true);
    if (known) field.last = known.last;
    field.notice();
  }

  /** The field under a storage key, even one that is deleted for now. */
  find(name: string): Field | undefined {
    if (Object.prototype.propertyIsEnumerable.call(this.owner, name)) this.#discoverOne(name);
    const field = this.#all.get(name);
    field?.notice();
    const exists = field && (field.value !== ABSENT || field.last.stored);
    return exists || this.#defaults.values.has(name) ? field : undefined;
  }

  /** A field on the object that is loaded and equals storage, so that reading it needs no commit. */
  findClean(name: string): Field | undefined {
    const field = this.#all.get(name);
    if (field?.holder !== this.owner || !this.host.store.names?.has(name)) return undefined;
    field.notice();
    field.read();
    return field.isChanged() ? undefined : field;
  }

  /** Whether this very value is what some field held at the last commit. */
  isStoredValue(value: unknown): boolean {
    for (const { last } of this.#all.values()) if (last.stored && last.value === value) return true;
    return false;
  }

  /** Has the next commit store the defaults. After `clear`, only `always` does. */
  storeDefaults(always = false): void {
    if (always || this.#blank.until === "call") {
      this.host.store.assign(this.#blank, { until: undefined });
      this.defaultsAreDue = true;
    }
  }

  /** The fields on the object that storage has, or will have. */
  visible(): Field[] {
    this.#discover();
    return [...this.#all.values()].filter(
      (field) => field.holder === this.owner && field.isVisible,
    );
  }

  changed(): Field[] {
    this.#discover();
    return [...this.#all.values()].filter((field) => field.isChanged());
  }

  /** Whether code that has read only these fields has changed one, or assigned or deleted any. */
  anyChanged(read: ReadonlySet<unknown>): boolean {
    this.#discover();
    for (const field of this.#all.values()) {
      const mayDiffer = read.has(field.name) || field.value !== field.last.value;
      if (mayDiffer && !field.isConverting && field.isChanged()) return true;
    }
    return false;
  }

  /**
   * Writes all that changed as one, `except` these fields, and returns the names. If it throws,
   * nothing was written.
   */
  commit(write = new Write(), except?: ReadonlySet<Field>): string[] {
    const { store } = this.host;
    const names = this.#plan(write, except, this.#unsealed);
    store.write(write);
    this.defaultsAreDue = false;
    if (this.forced.size > 0) this.forced.clear();
    if (this.#unsealed.size > 0 && !except && !store.undo.isOpen && !this.#blank.until) {
      for (const field of this.#unsealed) field.seal();
      this.#unsealed.clear();
    }
    return names;
  }

  /** Throws what `commit` would, and stores nothing. */
  check(except?: ReadonlySet<Field>): void {
    this.#plan(new Write(), except, new Set());
  }

  /** Fills `write`, and adds to `revised` the fields that it gives new snapshots. */
  #plan(write: Write, except: ReadonlySet<Field> | undefined, revised: Set<Field>): string[] {
    const { store } = this.host;
    this.#defaults.check();
    this.#stale.check();
    this.#discover();
    // An object that has no data may still have messages to send.
    const staysBlank =
      !!this.#blank.until && this.forced.size === 0 && this.changed().every(isOutbox);
    write.isData &&= !staysBlank || write.count > 0;

    const written: string[] = [];
    const next = new Map<Field, Committed>();
    let names: Set<string> | undefined;
    let mapsMoved = false;
    for (const field of this.#all.values()) {
      if (except?.has(field) || (staysBlank && !isOutbox(field))) continue;
      const { name } = field;
      const before = write.count;
      const updates = write.updates.length;
      const listed = isListed(name);
      let committed: Committed;
      try {
        const isWanted = listed || field.last.stored || field.isChanged();
        committed = field.plan(write, isWanted);
        if (this.forced.has(name) && committed.stored && write.count === before) {
          field.rewrite(write, committed);
        }
      } catch (error) {
        throw refusing(field, error);
      }
      if (write.count > before) written.push(name);
      if (committed !== field.last || write.updates.length > updates) revised.add(field);
      if (committed !== field.last) next.set(field, committed);
      mapsMoved ||= committed.entries !== field.last.entries;
      if (listed && committed.stored !== (store.names?.has(name) ?? false)) {
        names ??= new Set(store.names);
        if (!names.delete(name)) names.add(name);
      }
    }
    if (next.size > 0) {
      this.#checkSize(next);
      if (mapsMoved) this.#dropMaps(next, write);
    }
    if (names) store.list(write, this.#checkNames(names));
    for (const [field, last] of next) write.update(field, { last });
    if (this.#blank.until && !staysBlank) write.update(this.#blank, { until: undefined });
    return written;
  }

  #checkSize(next: Map<Field, Committed>): void {
    let growth = 0;
    let grown: Field | undefined;
    for (const [field, { part }] of next) {
      const more = (part?.size ?? 0) - (field.last.stored ? field.size() : 0);
      if (more > 0) grown = field;
      growth += more;
    }
    if (!grown || growth <= 0) return;
    let total = 0;
    for (const field of this.#all.values()) {
      total += next.has(field) ? (next.get(field)?.part?.size ?? 0) : field.size();
    }
    if (total > this.#limit) throw refusing(grown, tooLarge(grown, this.#limit));
  }

  #checkNames(names: Set<string>): Set<string> {
    const grew = names.size > (this.host.store.names?.size ?? 0);
    if (!grew || record(names, [], LIMITS.nameBytes) <= LIMITS.nameBytes) return names;
    throw fault(
      "TOO_LARGE",
      `${this.host.className} has too many fields. Use a Map or a HyperMap.`,
    );
  }

  /** Deletes the rows of each HyperMap that no field holds any more. */
  #dropMaps(next: Map<Field, Committed>, write: Write): void {
    const held = new Set<LoadedEntries>();
    for (const field of this.#all.values()) {
      const { entries } = next.get(field) ?? field.last;
      if (entries && held.has(entries)) {
        const message = `Cannot store ${field.label}: another field has this HyperMap.`;
        throw refusing(field, fault("UNSTORABLE", message));
      }
      if (entries) held.add(entries);
    }
    for (const { last, label } of next.keys()) {
      if (!last.entries || held.has(last.entries)) continue;
      if (last.entries.stored) write.drops.push(mapPrefix(last.entries.id));
      write.update(last.entries, { closed: () => dropped(label) });
    }
  }

  /** Takes memory back to the last commit, `except` these fields. */
  rollBack(except?: ReadonlySet<Field>): void {
    this.rollBacks++;
    this.#abandon();
    for (const field of this.#all.values()) {
      if (except?.has(field)) continue;
      field.rollBack((value, kind, items) => {
        const restored = putBack(value, kind, items);
        if (kind.isClass && restored !== value) {
          this.#stale.add(field.label, value, this.host.entries.now());
        }
        return restored;
      });
    }
  }

  /** Finds every field, and gives up the next commit's forced writes. */
  #abandon(): void {
    for (const name of Object.keys(this.owner)) {
      try {
        this.#discoverOne(name);
      } catch {
        // A name that `isField` refuses is removed as it is refused.
      }
    }
    this.forced.clear();
  }

  /** Forgets all that was stored. The defaults come back if asked for, and plug-ins' always do. */
  clear(withDefaults: boolean): void {
    this.#abandon();
    for (const field of this.#all.values()) {
      const { entries } = field.last;
      if (entries) entries.closed = () => dropped(field.label);
      field.last = { value: ABSENT, stored: false };
      field.hold(ABSENT);
      if (!this.#defaults.values.has(field.name)) this.#all.delete(field.name);
      else if (withDefaults || !isListed(field.name)) this.#startFromDefault(field);
    }
    this.#blank.until = "change";
  }

  /** Gives each field that `clear` has left without a value its default. */
  restoreDefaults(): void {
    this.#discover();
    for (const field of this.#all.values()) {
      const isGone = field.value === ABSENT && !field.last.stored;
      if (isGone && this.#defaults.values.has(field.name)) this.#startFromDefault(field);
    }
  }

  /** Lets go of what no call holds, given the start of the oldest that is running, if any is. */
  release(oldestCall: number | undefined): void {
    this.#stale.release(oldestCall ?? Infinity);
    for (const field of this.#all.values()) field.last.entries?.release(oldestCall === undefined);
  }

  /** How many HyperMap entries a commit has to compare. */
  get entriesInMemory(): number {
    let count = 0;
    for (const field of this.#all.values()) count += field.last.entries?.slots.size ?? 0;
    return count;
  }
}

/** Plug-ins' fields have the library's prefix, and stay out of the `persisted` list. */
function isListed(name: string): boolean {
  return !name.startsWith(PREFIX);
}

export function isOutbox({ name }: Field): boolean {
  return name === OUTBOX;
}

/** What a field that is set from outside takes: a Map fills a HyperMap. */
export function asFieldValue(field: Field | undefined, value: unknown): unknown {
  return field?.wantsMap && value instanceof Map ? new HyperMap(value) : value;
}

function tooLarge({ label }: Field, limit: number): HyperError {
  return fault(
    "TOO_LARGE",
    `Cannot store ${label}: an object's plain fields hold ${limit / 2 ** 20} MiB together. Use a HyperMap for state that keeps growing.`,
  );
}

function dropped(label: string): HyperError {
  return fault("UNSTORABLE", `This HyperMap was deleted from ${label}. Read the field again.`);
}
