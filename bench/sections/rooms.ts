import { Audience } from "../audience.ts";
import { Caller } from "../caller.ts";
import { liveClient, patchReader, plainSocket } from "../clients.ts";
import { race } from "../measure.ts";
import { chosen } from "../options.ts";
import { number, progress, ratio, table, time } from "../report.ts";
import { withRuntime } from "../runtime.ts";

const CLIENTS = 1000;

const ROWS = [
  { title: "broadcast a record", method: "shout", client: plainSocket },
  { title: "edit one of 100 records, and parse the patch", method: "edit", client: patchReader },
  { title: "edit one of 100 records, and apply the patch", method: "edit", client: liveClient },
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
      await audiences[1].gather(CLIENTS, client(`${parties}/Room/main`));
      const [theirs, ours] = await race(runtime, audiences, { rounds: 61 });
      for (const audience of audiences) audience.dismiss();
      rows.push([title, time(theirs), ratio(ours / theirs)]);
    });
  }
  return table([`to ${number(CLIENTS)} clients`, "partyserver", "HyperRoom"], rows);
}
