/**
 * An async function written as a generator, with `yield` for `await`. Unlike an async function it
 * can end without making a promise, and so a synchronous method stays synchronous.
 */
export type Steps<T> = Generator<unknown, T, unknown>;

/** Gives the result itself if the steps never wait, and otherwise a promise of it. */
export function runSteps<T>(steps: Steps<T>): T | Promise<T> {
  const first = steps.next();
  return first.done ? first.value : withPropertiesOf(first.value, finish(steps, first));
}

async function finish<T>(steps: Steps<T>, step: IteratorResult<unknown, T>): Promise<T> {
  while (!step.done) {
    let value: unknown;
    try {
      value = await step.value;
    } catch (error) {
      step = steps.throw(error);
      continue;
    }
    step = steps.next(value);
  }
  return step.value;
}

/** What the platform's RPC returns is a function with `then`, and must keep its pipelining. */
export function isPromise(value: unknown): value is Promise<unknown> {
  return value instanceof Promise && typeof value !== "function";
}

/** A method's promise can carry more than its result, such as a `cancel` function. */
export function withPropertiesOf<T>(original: unknown, follower: Promise<T>): Promise<T> {
  if (!isPromise(original) || Reflect.ownKeys(original).length === 0) return follower;
  return Object.defineProperties(follower, Object.getOwnPropertyDescriptors(original));
}
