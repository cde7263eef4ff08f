export interface Place {
  /** Resolves when the calls that arrived earlier have started. Undefined if they all have. */
  readonly ahead: Promise<void> | undefined;
  leave(): void;
}

/** Keeps calls in their order of arrival while one waits for start-up, creation or its receipt. */
export class Line {
  /** For each call in line, how to tell it that it is first. */
  readonly #places = new Map<Place, (() => void) | undefined>();

  get isEmpty(): boolean {
    return this.#places.size === 0;
  }

  join(): Place {
    const turn = this.#places.size > 0 ? Promise.withResolvers<void>() : undefined;
    const place: Place = {
      ahead: turn?.promise,
      leave: () => {
        if (this.#places.delete(place)) this.#places.values().next().value?.();
      },
    };
    this.#places.set(place, turn?.resolve);
    return place;
  }
}
