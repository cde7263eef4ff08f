import assert from "node:assert/strict";
import { once } from "node:events";
import { connect } from "../dist/client.js";
import type { Join } from "./audience.ts";

/** As much of the room's class as the client needs. */
interface Room {
  options: { sync: ["items"] };
  prototype: { items: { qty: number }[] };
}

async function opened(socket: WebSocket): Promise<() => void> {
  await once(socket, "open", { signal: AbortSignal.timeout(30_000) });
  return () => socket.close();
}

/** Parses each message, which is one record. */
export function plainSocket(url: string): Join {
  return (heard) => {
    const socket = new WebSocket(url);
    socket.onmessage = ({ data }) => {
      assert.equal(typeof JSON.parse(data).qty, "number");
      heard();
    };
    return opened(socket);
  };
}

/** The library's client. At the end, its state must hold every edit. */
export function liveClient(url: string): Join {
  return async (heard) => {
    const client = connect<Room>(url, { heartbeatMs: 0 });
    await client.ready;
    let edits = 0;
    const stop = client.subscribe(() => {
      edits++;
      heard();
    });
    return () => {
      stop();
      client.close();
      const total = client.state.items.reduce((sum, { qty }) => sum + qty, 0);
      assert.equal(total, edits, "A client's state is not the room's");
    };
  };
}

/** A live client to the room, which parses each patch and does not apply it. */
export function patchReader(url: string): Join {
  return async (heard) => {
    const socket = new WebSocket(`${url}?_live=1&_key=${crypto.randomUUID()}`);
    const hasState = new Promise<void>((resolve) => {
      socket.onmessage = ({ data }) => {
        const [type] = JSON.parse(data.slice(1));
        if (type === "state") resolve();
        if (type === "patch") heard();
      };
    });
    const [close] = await Promise.all([opened(socket), hasState]);
    return close;
  };
}
