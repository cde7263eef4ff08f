/** Functions to call with each new value. One that throws stops neither the others nor the client. */
export class Listeners<T> {
  /** Boxed, so that a function that was added twice must be removed twice. */
  readonly #all = new Set<{ listener: (value: T) => void }>();

  readonly add = (listener: (value: T) => void): (() => void) => {
    const entry = { listener };
    this.#all.add(entry);
    return () => void this.#all.delete(entry);
  };

  tell(value: T): void {
    for (const entry of [...this.#all]) {
      try {
        if (this.#all.has(entry)) entry.listener(value);
      } catch (error) {
        console.error(error);
      }
    }
  }
}
