import { evictDurableObject, runInDurableObject } from "cloudflare:test";
import { DurableObject, env } from "cloudflare:workers";
import { HyperError, hyper } from "hyper-durable";
import { expect } from "vitest";
import { deployed } from "./worker.js";

export const BACKENDS = ["SQLITE", "KEY_VALUE"] as const;
export type BackendName = (typeof BACKENDS)[number];

/** A namespace of its own, whose objects all have this class. */
export function namespaceOf(Class, backend: BackendName = "SQLITE") {
  const platform = env[backend];
  return {
    idFromName: (name) => platform.idFromName(name),
    idFromString: (id) => platform.idFromString(id),
    newUniqueId: (options?) => platform.newUniqueId(options),
    get(id, options?) {
      if (!deployed.has(id.toString())) deployed.set(id.toString(), Class);
      return platform.get(id, options);
    },
  };
}

class Plain extends DurableObject {}

/** A new object of this class on the real runtime, and the ways that a test can get at it. */
export function spawn(Class, backend: BackendName = "SQLITE", name: string = crypto.randomUUID()) {
  const namespace = namespaceOf(Class, backend);
  const id = namespace.idFromName(name);
  const raw = (): any => namespace.get(id);
  const inside = (work: (object: any, state: any) => any): Promise<any> =>
    runInDurableObject(raw(), work);

  /** Throws memory away, so that the next call reads storage. */
  async function evict() {
    try {
      await evictDurableObject(raw());
    } catch (error) {
      if (!/not currently running/.test(error.message)) throw error;
    }
  }

  /** Gives the object another class, as a deploy would. */
  async function deploy(Next) {
    await evict();
    deployed.set(id.toString(), Next);
  }

  /** Evicts the object and works on its storage with no library in between. */
  async function onDisk(work: (storage: any) => any) {
    const Current = deployed.get(id.toString()) ?? Class;
    await deploy(Plain);
    try {
      return await inside((_, state) => work(state.storage));
    } finally {
      await deploy(Current);
    }
  }

  /** On SQLite: how many rows `work` made the object write. It must not evict. */
  async function rowsWritten(work: () => unknown) {
    const total = () =>
      inside((_, state) => state.storage.sql.exec("select total_changes() as n").one().n);
    const before = await total();
    await work();
    return (await total()) - before;
  }

  return {
    id,
    namespace,
    /** The typed stub. */
    stub: hyper<any>(namespace).get(id) as any,
    /** A fresh native stub. */
    raw,
    inside,
    evict,
    deploy,
    onDisk,
    /** Evicts the object and gives every row, the library's too. */
    rows: (): Promise<Map<string, any>> => onDisk((storage) => storage.list()),
    rowsWritten,
  };
}

/** The HyperError that a call fails with. */
export async function failure(call: PromiseLike<unknown>): Promise<any> {
  const error = await call.then(
    (value) => expect.unreachable(`Expected a failure, and got ${String(value)}`),
    (thrown) => thrown,
  );
  expect(error).toBeInstanceOf(HyperError);
  return error;
}

/** Real I/O, during which other calls can run. */
export const io = (ms = 1) => scheduler.wait(ms);
