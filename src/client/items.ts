import { ITEM_BATCH } from "../live/frames.js";

/** The items of one of the room's generators, which it sends a little ahead of the loop. */
export class Items {
  /** All that the app gets of it. */
  readonly iterator: AsyncIterableIterator<unknown> = {
    next: () => this.#next(),
    return: () => this.#return(),
    [Symbol.asyncIterator]: () => this.iterator,
  };
  readonly #tell: (action: "more" | "stop") => void;
  readonly #buffer: unknown[] = [];
  /** The `next` calls that wait for an item. */
  readonly #waiting: (() => void)[] = [];
  #taken = 0;
  #end: { error?: Error | undefined } | undefined;

  constructor(tell: (action: "more" | "stop") => void) {
    this.#tell = tell;
  }

  push(value: unknown): void {
    this.#buffer.push(value);
    this.#waiting.shift()?.();
  }

  /** The items that have come are still given. */
  end(error?: Error): void {
    this.#end ??= { error };
    for (const resume of this.#waiting.splice(0)) resume();
  }

  /** Ends the loop with this error, and the room's generator too. */
  fail(error: Error): void {
    this.#tell("stop");
    this.end(error);
  }

  async #next(): Promise<IteratorResult<unknown>> {
    while (this.#buffer.length === 0 && !this.#end) {
      await new Promise<void>((resolve) => this.#waiting.push(resolve));
    }
    if (this.#buffer.length > 0) {
      if (++this.#taken % ITEM_BATCH === 0 && !this.#end) this.#tell("more");
      return { done: false, value: this.#buffer.shift() };
    }
    const error = this.#end?.error;
    this.#end = {};
    if (error) throw error;
    return { done: true, value: undefined };
  }

  async #return(): Promise<IteratorResult<unknown>> {
    if (!this.#end) this.#tell("stop");
    this.#buffer.length = 0;
    this.#end = {};
    this.end();
    return { done: true, value: undefined };
  }
}
