import { compareKeys } from "../../values/compare-keys.js";

/** Keys stand in short runs, so that adding or deleting one moves few others. */
const RUN_LENGTH = 256;

/** How many of `items`, from the first, pass a test that no later one passes once one has failed. */
function countWhile<T>(items: readonly T[], test: (item: T) => boolean): number {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (test(items[middle] as T)) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** A set of keys in storage's order. */
export class SortedKeys {
  /** None is empty. */
  readonly #runs: string[][] = [];

  constructor(keys: string[]) {
    keys.sort(compareKeys);
    for (let at = 0; at < keys.length; at += RUN_LENGTH) {
      this.#runs.push(keys.slice(at, at + RUN_LENGTH));
    }
  }

  /** The place of the first key that is not before, or the end of the last run. */
  #find(isBefore: (key: string) => boolean): [index: number, run: string[], at: number] {
    const whole = countWhile(this.#runs, (run) => isBefore(run.at(-1) as string));
    const index = Math.max(0, Math.min(whole, this.#runs.length - 1));
    const run = this.#runs[index] ?? [];
    return [index, run, countWhile(run, isBefore)];
  }

  add(key: string): void {
    const [index, run, at] = this.#find((other) => compareKeys(other, key) < 0);
    if (run[at] === key) return;
    run.splice(at, 0, key);
    this.#runs[index] = run;
    if (run.length > 2 * RUN_LENGTH) this.#runs.splice(index + 1, 0, run.splice(RUN_LENGTH));
  }

  delete(key: string): void {
    const [index, run, at] = this.#find((other) => compareKeys(other, key) < 0);
    if (run[at] !== key) return;
    run.splice(at, 1);
    if (run.length === 0) this.#runs.splice(index, 1);
  }

  /** The last key that is before some point, and the first that is not. */
  around(isBefore: (key: string) => boolean): [string | undefined, string | undefined] {
    const [index, run, at] = this.#find(isBefore);
    return [run[at - 1] ?? this.#runs[index - 1]?.at(-1), run[at]];
  }
}
