/** In a smaller room, running the views for each join costs too little to be worth a wait. */
const CROWD = 16;
/** A pause in joins and leaves that ends the wait. */
const PAUSE_MS = 20;
/** The longest wait is a millisecond for each client, up to this. */
const MOST_MS = 1000;

/**
 * Lets joins and leaves that come together share one run of the views. A view that lists the
 * connections for each client does work in the square of their number, so running it for each of 400
 * joins would stall the room. While a crowd moves, patches wait, and so do the replies that follow them.
 */
export class Crowd {
  readonly #size: () => number;
  readonly #publish: () => void;
  #wait: PromiseWithResolvers<void> | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #hasMoved = false;

  /** `size` gives how many clients have views. */
  constructor(size: () => number, publish: () => void) {
    this.#size = size;
    this.#publish = publish;
  }

  /** While patches are held back, resolves when they have left. */
  get published(): Promise<void> | undefined {
    return this.#wait?.promise;
  }

  /** Someone is joining or leaving. */
  moved(): void {
    this.#hasMoved = true;
    if (this.#wait || this.#size() < CROWD) return;
    this.#wait = Promise.withResolvers();
    this.#waitForPause(PAUSE_MS);
  }

  /** It counts timers, since the platform's clock stands still while code runs. */
  #waitForPause(waitedMs: number): void {
    this.#hasMoved = false;
    this.#timer = setTimeout(() => {
      const goesOn = this.#hasMoved && waitedMs < Math.min(this.#size(), MOST_MS);
      if (goesOn) this.#waitForPause(waitedMs + PAUSE_MS);
      else this.publishNow();
    }, PAUSE_MS);
  }

  publishNow(): void {
    const wait = this.#wait;
    if (!wait) return;
    this.#wait = undefined;
    if (this.#timer !== undefined) clearTimeout(this.#timer);
    wait.resolve();
    this.#publish();
  }
}
