import type { StreamCall } from "./streams.js";

export function isAsyncGenerator(value: unknown): value is AsyncGenerator {
  return Object.prototype.toString.call(value) === "[object AsyncGenerator]";
}

/** What an async generator method returned. Each step ends when its changes are durable. */
export class Generated {
  readonly #generator: AsyncGenerator;
  readonly call: StreamCall;
  /** Runs each step in the context of the call that made the generator. */
  around: <T>(step: () => T) => T = (step) => step();

  constructor(generator: AsyncGenerator, call: StreamCall) {
    this.#generator = generator;
    this.call = call;
  }

  async next(): Promise<IteratorResult<unknown>> {
    const { call } = this;
    let step: IteratorResult<unknown>;
    try {
      call.markRunning();
      step = await this.around(() => this.#generator.next());
      call.markRunning();
      await (step.done ? call.end() : call.commit());
    } catch (error) {
      await this.close();
      throw error;
    }
    return step;
  }

  /** Runs the generator's `finally` blocks, at its next `yield` if it is waiting, and commits. */
  async close(): Promise<void> {
    try {
      await this.around(() => this.#generator.return(undefined));
    } finally {
      await this.call.end();
    }
  }
}
