import { HyperDurable } from "hyper-durable";
import { type BackendName, io, spawn } from "./objects.js";

const bodies: ((self: any) => unknown)[] = [];

/** An object that runs whatever body a test gives it, as a method of its own. */
export class Open extends HyperDurable<any> {
  run(body: number) {
    return bodies[body](this);
  }
}

/** `spawn`, with `call(body)` through the typed stub and `callRaw(body)` over raw RPC. */
export function spawnOpen(Class: any = Open, backend: BackendName = "SQLITE") {
  const object = spawn(Class, backend);
  const numbered = (body) => bodies.push(body) - 1;
  return {
    ...object,
    numbered,
    call: (body: (self: any) => unknown): Promise<any> => object.stub.run(numbered(body)),
    callRaw: (body: (self: any) => unknown) => settled(object.raw().run(numbered(body))),
    /** What `body` gives after an eviction. */
    async woken(body: (self: any) => unknown = (self) => self.toObject()) {
      await object.evict();
      return object.stub.run(numbered(body));
    },
  };
}

/** A raw RPC call as a plain promise. One that failed holds off eviction until it is disposed. */
export async function settled(call: any): Promise<any> {
  try {
    return await call;
  } catch (error) {
    call[Symbol.dispose]();
    throw error;
  }
}

export const records = (count: number, from = 0) =>
  Array.from({ length: count }, (_, at) => {
    const id = from + at;
    return { id, name: `item ${id}`, qty: 1, tags: ["a", "b"], done: false };
  });

/** A value as text that shows what `toEqual` overlooks: key order, holes, -0 and kinds. */
export function exactly(value: any): string {
  if (typeof value === "string") return JSON.stringify(value);
  if (Object.is(value, -0)) return "-0";
  if (Object(value) !== value) return `${String(value)}${typeof value === "bigint" ? "n" : ""}`;
  const kind = value[Symbol.toStringTag] === "HyperMap" ? "Map" : value.constructor?.name;
  if (value instanceof Date || value instanceof RegExp) return `${kind}(${value.valueOf()})`;
  if (value instanceof Error) return `${kind}(${value.message}, ${exactly(value.cause)})`;
  if (value instanceof ArrayBuffer) return `${kind}(${new Uint8Array(value)})`;
  if (ArrayBuffer.isView(value)) {
    return `${kind}(${new Uint8Array(value.buffer, value.byteOffset, value.byteLength)})`;
  }
  if (kind === "Map" || kind === "Set") return `${kind}(${[...value].map(exactly)})`;
  const entries = Object.keys(value).map((key) => `${key}:${exactly(value[key])}`);
  return Array.isArray(value) ? `[${value.length}|${entries}]` : `{${entries}}`;
}

/** A call that does `before`, waits until `finish()` is called, and then does `after`. */
export async function paused(
  object,
  before,
  after = (..._: any[]): unknown => null,
  stub = object.stub,
) {
  let stage = "sent";
  const body = async (self) => {
    const held = before(self);
    stage = "waiting";
    while (stage === "waiting") await io();
    return after(self, held);
  };
  const result = stub.run(object.numbered(body));
  result.catch(() => {});
  while (stage === "sent") await io();
  return {
    finish() {
      stage = "over";
      return result;
    },
  };
}
