/** A message that is sent once: when it is awaited, or ahead of a later call. */
export class Pending<T = unknown> {
  readonly #undecided: Set<Pending>;
  readonly #send: () => Promise<T>;
  #sent: Promise<T> | undefined;

  /** `undecided` holds the messages that a later call would send first. */
  constructor(undecided: Set<Pending>, send: () => Promise<T>) {
    this.#undecided = undecided;
    this.#send = send;
  }

  start(): Promise<T> {
    this.#undecided.delete(this);
    if (!this.#sent) {
      this.#sent = this.#send();
      // One that was sent ahead may never be awaited.
      this.#sent.catch(() => {});
    }
    return this.#sent;
  }
}

const PENDING = Symbol("pending");

type Awaitable = { [PENDING]: Pending } & Omit<Promise<unknown>, symbol>;

/** Shared by all, since a bundler that keeps names makes each new named function costly. */
const METHODS: ThisType<Awaitable> & Omit<Promise<unknown>, symbol> = {
  // biome-ignore lint/suspicious/noThenProperty: awaiting is what sends the message
  then(resolved, rejected) {
    return this[PENDING].start().then(resolved, rejected);
  },
  catch(rejected) {
    return this[PENDING].start().catch(rejected);
  },
  finally(settled) {
    return this[PENDING].start().finally(settled);
  },
};

/** Gives `target` the methods of the promise that `pending` starts. */
export function awaitable<T extends object>(target: T, pending: Pending): T & Awaitable {
  const made = target as T & Awaitable;
  made[PENDING] = pending;
  // biome-ignore lint/suspicious/noThenProperty: as above
  made.then = METHODS.then;
  made.catch = METHODS.catch;
  made.finally = METHODS.finally;
  return made;
}
