import type { Progress } from "./calls.js";

type State = Record<string, unknown>;

/** A room answers a resent call well within this, unless its first attempt is still running. */
const DOUBT_MS = 2000;

interface Guess {
  readonly update: (state: object) => object;
  hasStarted?: boolean;
  /** What `update` was last given, and the fields that it changed. */
  last?: { before: State; changes: State };
  /**
   * Set from the drop that cuts off a call until the room answers its resending. The new state may
   * or may not hold the call, so running `update` could show it twice, and leaving it out could
   * take it back for a moment. The fields that it changed stay as they were shown instead.
   */
  doubt?: { isOverdue?: boolean; timer?: ReturnType<typeof setTimeout> } | undefined;
}

/** The optimistic updates of the calls whose changes the room's state cannot hold yet. */
export class Guesses {
  readonly #all = new Set<Guess>();

  /** `changed` is called when the call's progress may change what `applyTo` gives. */
  add(update: Guess["update"], changed: () => void): Progress {
    const guess: Guess = { update };
    this.#all.add(guess);
    return (stage) => {
      const { doubt } = guess;
      if (doubt?.timer !== undefined) clearTimeout(doubt.timer);
      if (!this.#all.has(guess)) return;
      guess.hasStarted = stage === "started";
      if (stage === "ended") this.#all.delete(guess);
      if (stage === "cut off") guess.doubt = {};
      else if (stage !== "sent") {
        guess.doubt = undefined;
        if (doubt || stage === "ended") changed();
      } else if (doubt) {
        doubt.timer = setTimeout(() => {
          doubt.isOverdue = true;
          changed();
        }, DOUBT_MS);
      }
    };
  }

  /** The room's state has moved on, and may now hold the calls that it has started. */
  dropStarted(): void {
    for (const guess of this.#all) if (guess.hasStarted) this.#all.delete(guess);
  }

  /** An update that throws is dropped, and its call goes on. */
  applyTo(confirmed: object): object {
    let state = confirmed;
    for (const guess of this.#all) {
      try {
        const next = nextState(guess, state);
        if (next) state = withFailedFields(next, state);
        else this.#all.delete(guess);
      } catch (error) {
        this.#all.delete(guess);
        console.error(error);
      }
    }
    return state;
  }
}

/** Undefined if the guess has kept a change of the room's out of sight for too long. */
function nextState(guess: Guess, state: object): object | undefined {
  const { doubt, last } = guess;
  const before: State = { ...state };
  if (doubt && last) {
    const hasMoved = (name: string): boolean => !Object.is(before[name], last.before[name]);
    if (doubt.isOverdue && Object.keys(last.changes).some(hasMoved)) return undefined;
    return { ...before, ...last.changes };
  }
  const next = guess.update(state);
  if (Object(next) !== next) throw new TypeError("An optimistic update must return a state.");
  const changes = Object.entries(next).filter(([name, value]) => !Object.is(value, before[name]));
  guess.last = { before, changes: Object.fromEntries(changes) };
  return next;
}

/** A spread skips the fields that cannot be read, which must go on throwing and not be undefined. */
function withFailedFields(next: object, state: object): object {
  const failed = Object.entries(Object.getOwnPropertyDescriptors(state)).filter(
    ([name, { enumerable }]) => !enumerable && !Object.hasOwn(next, name),
  );
  return failed.length > 0
    ? Object.defineProperties({ ...next }, Object.fromEntries(failed))
    : next;
}
