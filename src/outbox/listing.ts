import { fault } from "../error.js";
import { LISTED, OUTBOX, ROOM_NAME } from "../object/extension/rows.js";
import { type HANDLE, isThenable } from "../object/extension.js";
import { copy, equalsCopy } from "../values/kinds.js";
import { pack } from "../values/pack.js";
import { addressOf, namespaceOf } from "./address.js";
import { type Courier, courierOf } from "./courier.js";
import type { MessageRecord } from "./records.js";

export interface ListingOptions<Env = Record<string, unknown>> {
  /** The binding of the object that keeps the list. */
  readonly in: keyof Env & string;
  /** That object's name, `"main"` unless given. A function picks one for this object's key. */
  readonly name?: string | ((key: string) => string);
  /** Its method, which gets `(key, summary)`. `"listed"` unless given. */
  readonly method?: string;
  /**
   * What the list shows of this object, or undefined to stay out of it. It must change nothing, and
   * must not be async.
   */
  readonly summary: () => unknown;
}

type ListingMessage = Omit<MessageRecord, "from">;

/** Each object's Listings, in the order that they were made, which numbers them. */
const listings = new WeakMap<Courier, Listing[]>();

/**
 * Keeps an object listed in a directory, or in any other object. Its key is its name, or its id if
 * it has none. Each change of the summary is a message, stored with the change itself. An object with
 * no data is not listed. If a message was refused or dropped, or the directory was reset, the entry is
 * out of date until the summary next changes.
 *
 * @example
 * export class Show extends HyperDurable<Env> {
 *   seats: string[] = [];
 *   listing = new Listing(this, { in: "SHOWS", summary: () => ({ sold: this.seats.length }) });
 * }
 */
export class Listing<Owner extends { env: unknown } = { env: Record<string, unknown> }> {
  declare readonly [HANDLE]: true;
  readonly #courier: Courier;
  readonly #options: ListingOptions;
  /** The managed field with the last message that it sent. */
  readonly #field: string;
  #isStarted = false;
  /** An object with no data is not listed, such as one that wakes to say that it was destroyed. */
  #hasData = false;
  #mayHaveChanged = false;
  #userWrites = 0;

  /** Create it in a field or the constructor of a class that extends HyperDurable. */
  constructor(owner: Owner, options: ListingOptions<Owner["env"]>) {
    const courier = courierOf(owner, "new Listing(this, { in, summary })");
    const earlier = listings.get(courier) ?? [];
    const wasEmpty = courier.owner.rows.wasEmpty();
    listings.set(courier, [...earlier, this]);
    this.#courier = courier;
    this.#options = options as ListingOptions;
    this.#field = LISTED + earlier.length;
    courier.owner.use({
      handles: [this],
      fields: { [this.#field]: null },
      start: () => this.#start(wasEmpty),
      written: (names) => {
        const isOwn = (name: string): boolean => name === OUTBOX || name.startsWith(LISTED);
        const userWrites = courier.owner.changes.userWrites();
        const isChange = userWrites !== this.#userWrites || !names.every(isOwn);
        if (isChange) this.#mayHaveChanged = this.#hasData = true;
        this.#userWrites = userWrites;
      },
      derive: () => this.#update(),
      clearing: (withDefaults) => {
        const last = this.#last;
        return () => {
          this.#mayHaveChanged = this.#hasData = withDefaults && !courier.owner.calls.notCreated();
          if (last) this.#send(unlisting(last));
        };
      },
    });
  }

  /** Has the summary worked out again. Use it if that reads what is not stored, such as connections. */
  refresh(): void {
    this.#mayHaveChanged = true;
    this.#courier.owner.changes.commitSoon();
  }

  #start(wasEmpty: boolean): void {
    const { owner, queue } = this.#courier;
    const { name = "", method = "", summary } = Object(this.#options) as ListingOptions;
    const isName = typeof name === "string" || typeof name === "function";
    if (typeof summary !== "function" || !isName || typeof method !== "string") {
      const form = "{ in: binding, summary: function, name?: string or function, method?: string }";
      throw fault("BAD_CONFIG", `The options of a Listing are ${form}.`);
    }
    namespaceOf(owner, this.#options.in);
    this.#isStarted = true;
    const hasFields = owner.changes.storedNames() !== undefined;
    this.#hasData ||= hasFields || (!wasEmpty && queue.lanes.size === 0) || this.#last !== null;
    this.#mayHaveChanged = true;
  }

  get #last(): ListingMessage | null {
    return this.#courier.owner.rows.managedFields("Listings")[this.#field] as ListingMessage | null;
  }

  /** Returns whether it has sent anything. */
  #update(): boolean {
    const { owner } = this.#courier;
    const isDue = this.#mayHaveChanged && this.#isStarted && this.#hasData;
    if (!isDue || owner.calls.notCreated()) return false;
    this.#mayHaveChanged = false;
    // The platform's own transactions take back the SQL that a summary read, but not its message.
    owner.rows.onRollBack(() => (this.#mayHaveChanged = true));
    const last = this.#last;
    try {
      const next = this.#message(last);
      if (equalsCopy(next, last)) return false;
      if (next) this.#send(next);
      if (last && !(next && isSameEntry(last, next))) this.#leave(last);
      owner.rows.managedFields("Listings")[this.#field] = copy(next);
      return true;
    } catch (error) {
      owner.calls.report(error, "summary", "outbox");
      return false;
    }
  }

  /** After a deploy that reorders a class's Listings, the entry may be another one's by now. */
  #leave(entry: ListingMessage): void {
    const others = listings.get(this.#courier)?.filter((other) => other !== this) ?? [];
    const isTaken = others.some((other) => other.#last && isSameEntry(other.#last, entry));
    if (!isTaken) this.#send(unlisting(entry));
  }

  #message(last: ListingMessage | null): ListingMessage | null {
    const { owner } = this.#courier;
    const { in: binding, name = "main", method = "listed" } = this.#options;
    const summary = this.#options.summary();
    if (summary === undefined) return null;
    if (isThenable(summary)) throw fault("BAD_CONFIG", "A Listing's summary must not be async.");
    // An object that is woken by its id is not told its name.
    const { id } = owner.ctx;
    const stored = owner.rows.managedFields("Listings")[ROOM_NAME] ?? last?.args[0];
    const key = id.name ?? (stored as string | undefined) ?? id.toString();
    const address = addressOf(owner, binding, typeof name === "string" ? name : name(key));
    const { value: args, tag } = pack([key, summary]);
    return { ...address, method, args, ...(tag && { tag }), listing: true };
  }

  #send(message: ListingMessage): void {
    const { queue } = this.#courier;
    const number = this.#courier.send(message);
    const { receiver } = queue.factsOf(queue.get(number) as MessageRecord);
    const stale = [...(queue.lanes.get(receiver)?.messages ?? [])].filter(
      ([other, waiting]) => other < number && waiting.listing && isSameEntry(waiting, message),
    );
    if (stale.length > 0) queue.remove(stale.map(([other]) => other));
  }
}

function unlisting({ tag: _, ...last }: ListingMessage): ListingMessage {
  return { ...last, args: [last.args[0], undefined] };
}

function isSameEntry(a: ListingMessage, b: ListingMessage): boolean {
  const isSamePlace = a.binding === b.binding && a.name === b.name && a.method === b.method;
  return isSamePlace && a.args[0] === b.args[0];
}
