import assert from "node:assert/strict";
import { once } from "node:events";
import { connect } from "../../dist/client.js";
import { Audience, type Join } from "../audience.ts";
import { Caller } from "../caller.ts";
import { race } from "../measure.ts";
import { chosen } from "../options.ts";
import { number, progress, ratio, table, time } from "../report.ts";
import { withRuntime } from "../runtime.ts";

const CLIENTS = 1000;

/** As much of the room's class as the client needs. */
interface Room {
  options: { sync: ["items"] };
  prototype: { items: { qty: number }[] };
}

function plainSocket(url: string): Join {
  return async (heard) => {
    const socket = new WebSocket(url);
    socket.onmessage = ({ data }) => {
      assert.equal(typeof JSON.parse(data).qty, "number");
      heard();
    };
    await once(socket, "open", { signal: AbortSignal.timeout(30_000) });
    return () => socket.close();
  };
}

function liveClient(url: string): Join {
  return async (heard) => {
    const client = connect<Room>(url);
    await client.ready;
    let edits = 0;
    const stop = client.subscribe(({ items }) => {
      const total = items.reduce((sum, { qty }) => sum + qty, 0);
      assert.equal(total, ++edits, "A client's state is not the room's");
      heard();
    });
    return () => {
      stop();
      client.close();
    };
  };
}

const ROWS = [
  { title: "broadcast a record", method: "shout", client: plainSocket },
  { title: "edit one of 100 records, and patch", method: "edit", client: liveClient },
];

/** From a call in the Worker until the last of many real sockets has the message. */
export async function rooms(): Promise<string> {
  const rows: string[][] = [];
  for (const { title, method, client } of chosen(ROWS)) {
    progress(title);
    await withRuntime("rooms", async (runtime) => {
      const parties = `${runtime.url.replace("http", "ws")}/parties`;
      const audiences = ["Party", "Room"].map(
        (subject) => new Audience(new Caller(runtime, subject, "main", method)),
      );
      await audiences[0].gather(CLIENTS, plainSocket(`${parties}/party/main`));
      await audiences[1].gather(CLIENTS, client(`${parties}/room/main`));
      const [theirs, ours] = await race(runtime, audiences, { rounds: 61 });
      for (const audience of audiences) audience.dismiss();
      rows.push([title, time(theirs), ratio(ours / theirs)]);
    });
  }
  return table([`to ${number(CLIENTS)} clients`, "partyserver", "HyperRoom"], rows);
}
