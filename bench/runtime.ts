import { Agent, type IncomingMessage, request } from "node:http";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { RELEASES, sourceOf } from "../test/releases/releases.ts";
import { startWorkerd, type Workerd } from "../test/support/workerd.ts";
import { Inspector } from "./inspector.ts";
import { profiled } from "./options.ts";
import type { Order } from "./order.ts";

/** The classes that each file in workers/ exports. Each is bound under its own name. */
const CLASSES = {
  state: [
    "HandList",
    "HyperList",
    "FrozenList",
    "DefaultList",
    "MapList",
    "ReleasedList",
    "ReleasedTable",
    "TicketbridgeList",
    "ActorsList",
    "IttyList",
    "HandTable",
    "HyperTable",
    "Holder",
  ],
  rooms: [
    "Party",
    "Room",
    "Ledger",
    "Registry",
    "Table",
    "PlainTable",
    "Lounge",
    "SharedList",
    "OwnList",
  ],
  admin: ["Archive"],
  jobs: ["Planner"],
  messages: ["DirectAccount", "Account"],
  migrations: ["Stadium"],
  loops: ["Looper"],
  streams: ["HandStreams", "HyperStreams"],
};

/** It drops an idle socket before the runtime would, which could be just as it is used again. */
const newAgent = (): Agent => new Agent({ keepAlive: true, timeout: 2000 });

/** A workerd process with one of the benchmark's Workers. */
export class Runtime {
  readonly #workerd: Workerd;
  #agent = newAgent();
  #inspector: Promise<Inspector> | undefined;

  constructor(workerd: Workerd) {
    this.#workerd = workerd;
  }

  get url(): string {
    return this.#workerd.url;
  }

  /** Resolves to the sum of what the calls returned. Node's `fetch` would add far more time. */
  async send(order: Order): Promise<number> {
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      request(this.url, { method: "POST", agent: this.#agent, timeout: 300_000 }, resolve)
        .on("timeout", () => reject(new Error(`${order.subject}.${order.method} did not end`)))
        .on("error", reject)
        .end(JSON.stringify(order));
    });
    const body = await text(response);
    if (response.statusCode !== 200) throw new Error(body);
    return JSON.parse(body);
  }

  /** One call on one object. */
  call(subject: string, object: string, method: string, ...args: unknown[]): Promise<number> {
    return this.send({ subject, objects: [object], method, args });
  }

  /** Kills the process, so that what is read afterwards comes from the disk. */
  async restart(): Promise<void> {
    await this.#workerd.kill();
    await this.#workerd.start();
    this.#agent = newAgent();
    this.#inspector = undefined;
  }

  inspector(): Promise<Inspector> {
    this.#inspector ??= Inspector.open(this.#workerd.inspectorUrl());
    return this.#inspector;
  }

  /** The bytes that the Worker holds, after a full garbage collection. */
  async heap(): Promise<number> {
    await this.call("Heap", "", "collect");
    return await (await this.inspector()).heap();
  }
}

/** Runs `work` on a new process with empty storage. `inspect` makes `heap` work, at some cost in speed. */
export async function withRuntime<T>(
  worker: keyof typeof CLASSES,
  work: (runtime: Runtime) => Promise<T>,
  { inspect = profiled !== undefined } = {},
): Promise<T> {
  const workerd = await startWorkerd({
    main: fileURLToPath(new URL(`workers/${worker}.ts`, import.meta.url)),
    objects: Object.fromEntries(CLASSES[worker].map((name) => [name, name])),
    alias: { "last-release": sourceOf(RELEASES.at(-1) as string) },
    // Inflating each message in Node would take longer than all that is being measured.
    compatibilityFlags: ["no_web_socket_compression"],
    ...(inspect && { inspectorPort: 0, v8Flags: ["--expose-gc"] }),
  });
  const interrupt = (): Promise<never> => workerd.dispose().then(() => process.exit(1));
  process.once("SIGINT", interrupt).once("SIGTERM", interrupt);
  try {
    return await work(new Runtime(workerd));
  } catch (error) {
    console.error(workerd.output().slice(-2000));
    throw error;
  } finally {
    process.off("SIGINT", interrupt).off("SIGTERM", interrupt);
    await workerd.dispose();
  }
}
