import type { Progress } from "./calls.js";

type Stage = "waiting" | Parameters<Progress>[0];

interface Guess {
  readonly update: (state: unknown) => unknown;
  stage: Stage;
}

/** The optimistic updates of the calls whose changes the room's state cannot hold yet. */
export class Guesses {
  readonly #all = new Set<Guess>();

  /** `ended` is called if the call's outcome is what drops the update. */
  add(update: (state: unknown) => unknown, ended: () => void): Progress {
    const guess: Guess = { update, stage: "waiting" };
    this.#all.add(guess);
    return (stage) => {
      guess.stage = stage;
      if (stage === "ended" && this.#all.delete(guess)) ended();
    };
  }

  /** Drops those whose calls have reached one of these stages. */
  drop(...stages: Stage[]): void {
    for (const guess of this.#all) if (stages.includes(guess.stage)) this.#all.delete(guess);
  }

  /** An update that throws is dropped, and its call goes on. */
  applyTo(confirmed: unknown): unknown {
    let state = confirmed;
    for (const guess of this.#all) {
      try {
        const next = guess.update(state);
        if (Object(next) !== next) throw new TypeError("An optimistic update must return a state.");
        state = next;
      } catch (error) {
        this.#all.delete(guess);
        console.error(error);
      }
    }
    return state;
  }
}
