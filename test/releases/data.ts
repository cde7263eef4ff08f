import { fileURLToPath } from "node:url";
import { runInThisContext } from "node:vm";
import { startWorkerd } from "../support/workerd.ts";
import { Price } from "./price.ts";

export const BACKENDS = ["SQLITE", "KEY_VALUE"];
export const HOUR = 3_600_000;
/** The objects' clock is stopped here, so that receipts never expire and no alarm rings unasked. */
export const START = Date.UTC(2100, 0, 1);

/** The value of a `literal`. */
export const evaluate = (text: string): any => runInThisContext(`(Price) => (${text})`)(Price);

/** Runs data-worker.ts. `alias` names its fixture, and its library unless that is today's. */
export async function startData(alias: Record<string, string>) {
  const server = await startWorkerd({
    main: fileURLToPath(new URL("data-worker.ts", import.meta.url)),
    objects: { SQLITE: "OnSqlite" },
    keyValueObjects: { KEY_VALUE: "OnKeyValue" },
    alias,
  });

  async function send(order): Promise<any> {
    const body = JSON.stringify({ deploy: 2, now: START, ...order });
    // A connection that was kept would be dead after a restart.
    const headers = { Connection: "close" };
    const response = await fetch(server.url, { method: "POST", body, headers });
    const value = evaluate(await response.text());
    if (!response.ok) throw Object.assign(new Error(), value);
    return value;
  }

  /** An object, by its `backend`, `name` and `class`. Another class takes a restart. */
  const object = (address) => ({
    call: (path, ...args) => send({ ...address, path, args }),
    read: (path) => send({ ...address, path, read: true }),
    with: (changes) => object({ ...address, ...changes }),
  });

  return {
    object,
    dispose: server.dispose,
    async restart() {
      await server.kill();
      await server.start();
    },
  };
}
