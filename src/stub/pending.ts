/** A message that is sent once: when it is awaited, or ahead of a later call. */
export class Pending<T = unknown> {
  /** It has been sent, or will not be unless it is awaited. */
  isDecided = false;
  readonly #undecided: Undecided;
  readonly #send: () => Promise<T>;
  #sent: Promise<T> | undefined;

  constructor(undecided: Undecided, send: () => Promise<T>) {
    this.#undecided = undecided;
    this.#send = send;
  }

  start(): Promise<T> {
    this.#undecided.remove(this);
    this.#sent ??= this.#send();
    return this.#sent;
  }
}

/**
 * The members of one stub that were named, and are neither called nor awaited yet. In
 * `Promise.all([stub.count, stub.add()])` the read is awaited only after the call is made, so each
 * call sends these first. It is a stack, as the one to remove is nearly always the last one added.
 */
export class Undecided {
  readonly #stack: Pending[] = [];

  add(pending: Pending): void {
    this.#stack.push(pending);
  }

  remove(pending: Pending): void {
    pending.isDecided = true;
    while (this.#stack.at(-1)?.isDecided) this.#stack.pop();
  }

  sendAll(): void {
    if (this.#stack.length === 0) return;
    for (const pending of this.#stack.splice(0)) {
      // One that is sent ahead may never be awaited.
      if (!pending.isDecided) pending.start().catch(() => {});
    }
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
