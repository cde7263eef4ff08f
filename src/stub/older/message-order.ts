/** Keeps later messages behind one that an older object may refuse, and that is then sent again. */
export class MessageOrder {
  readonly #queue: (() => void)[] = [];
  #hold: { ask: (() => Promise<unknown>) | undefined; release(): void } | undefined;
  /** The object has shown that it refuses nothing. */
  #isCurrent = false;

  get mustWait(): boolean {
    return this.#hold !== undefined || this.#queue.length > 0;
  }

  send<T>(send: () => Promise<T>): Promise<T> {
    if (!this.mustWait) return send();
    return new Promise((resolve, reject) => {
      this.#queue.push(() => void (async () => await send())().then(resolve, reject));
      this.#drain();
    });
  }

  /**
   * Holds messages until `sent` settles. The call behind it may itself wait for one of them, so if
   * any comes, `ask` finds out sooner: it resolves if the object is not an older one.
   */
  holdUntil(sent: Promise<unknown>, ask: () => Promise<unknown>): void {
    if (this.#isCurrent) return;
    const release = (): void => {
      if (this.#hold?.release !== release) return;
      this.#hold = undefined;
      this.#drain();
    };
    this.#hold = { ask, release };
    sent.then(release, release);
  }

  #drain(): void {
    while (!this.#hold && this.#queue.length > 0) this.#queue.shift()?.();
    const hold = this.#hold;
    if (!hold?.ask || this.#queue.length === 0) return;
    const isCurrent = (): void => {
      this.#isCurrent = true;
      hold.release();
    };
    hold.ask().then(isCurrent, () => {});
    hold.ask = undefined;
  }
}
