import { once } from "node:events";
import type { Profiler } from "node:inspector";

/** A session with V8 in a workerd process. */
export class Inspector {
  readonly #socket: WebSocket;
  readonly #waiting = new Map<number, (reply: { result?: unknown; error?: Error }) => void>();

  private constructor(socket: WebSocket) {
    this.#socket = socket;
    socket.onmessage = ({ data }) => {
      const reply = JSON.parse(data);
      this.#waiting.get(reply.id)?.(reply);
    };
  }

  static async open(url: string): Promise<Inspector> {
    const socket = new WebSocket(url);
    await once(socket, "open", { signal: AbortSignal.timeout(10_000) });
    return new Inspector(socket);
  }

  #send<Result>(method: string, params?: object): Promise<Result> {
    const id = this.#waiting.size + 1;
    this.#socket.send(JSON.stringify({ id, method, params }));
    return new Promise((resolve, reject) => {
      this.#waiting.set(id, ({ result, error }) =>
        error ? reject(new Error(`${method}: ${error.message}`)) : resolve(result as Result),
      );
    });
  }

  /** The bytes in use on the heap and in the buffers that it holds. */
  async heap(): Promise<number> {
    type Usage = { usedSize: number; backingStorageSize: number };
    const { usedSize, backingStorageSize } = await this.#send<Usage>("Runtime.getHeapUsage");
    return usedSize + backingStorageSize;
  }

  /** Runs `work`, and lists the functions in which the Worker spent the most time. */
  async profile(work: () => Promise<unknown>): Promise<string> {
    await this.#send("Profiler.enable");
    await this.#send("Profiler.setSamplingInterval", { interval: 200 });
    await this.#send("Profiler.start");
    await work();
    const { profile } = await this.#send<Profiler.StopReturnType>("Profiler.stop");

    const hits = new Map<string, number>();
    let total = 0;
    for (const { callFrame, hitCount = 0 } of profile.nodes) {
      const name = callFrame.functionName || "(anonymous)";
      hits.set(name, (hits.get(name) ?? 0) + hitCount);
      total += hitCount;
    }
    return [...hits]
      .sort(([, a], [, b]) => b - a)
      .slice(0, 16)
      .map(([name, count]) => `${((100 * count) / total).toFixed(1)}% ${name}`)
      .join(", ");
  }
}
