import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { connect, type RoomClient } from "../../dist/client.js";
import { Audience } from "../audience.ts";
import { Caller } from "../caller.ts";
import { patchReader } from "../clients.ts";
import { type Contender, race } from "../measure.ts";
import { chosen } from "../options.ts";
import { progress, ratio, table, time } from "../report.ts";
import { type Runtime, withRuntime } from "../runtime.ts";

type Compare = (runtime: Runtime) => Promise<number[]>;

interface Listed {
  options: { views: ["online"] };
  prototype: { online(): string[] };
}

function urlOf(runtime: Runtime, subject: string, name: string): string {
  return `${runtime.url.replace("http", "ws")}/parties/${subject}/${name}`;
}

function withOneClient(subject: string): Compare {
  return async (runtime) => {
    const callers = ["alone", "watched"].map((name) => new Caller(runtime, subject, name, "edit"));
    let patches = 0;
    const close = await patchReader(urlOf(runtime, subject, "watched"))(() => patches++);
    const times = await race(runtime, callers);
    await sleep(200);
    close();
    assert.equal(patches, callers[1].calls);
    return times;
  };
}

const withViews: Compare = async (runtime) => {
  const subjects = ["PlainTable", "Table"];
  const closers: (() => void)[] = [];
  for (const subject of subjects) {
    const join = patchReader(urlOf(runtime, subject, "main"));
    for (let n = 0; n < 1000; n++) closers.push(await join(() => assert.fail("A needless patch")));
  }
  const callers = subjects.map((subject) => new Caller(runtime, subject, "main", "turn"));
  const times = await race(runtime, callers);
  for (const close of closers) close();
  return times;
};

const presence: Compare = async (runtime) => {
  const audiences: Audience[] = [];
  for (const size of [10, 100]) {
    const audience = new Audience(new Caller(runtime, "Lounge", `${size}`, "point"));
    await audience.gather(size, patchReader(urlOf(runtime, "Lounge", `${size}`)));
    // Each join is a patch for those who came before.
    await sleep(200);
    audience.forget();
    audiences.push(audience);
  }
  const times = await race(runtime, audiences);
  for (const audience of audiences) audience.dismiss();
  return times;
};

/** 400 clients join a new room at once. They are done when each one's state lists them all. */
function crowdOf(runtime: Runtime, subject: string): Contender {
  const size = 400;
  const hasAll = (client: RoomClient<Listed>): Promise<void> =>
    new Promise((resolve, reject) => {
      client.subscribe(({ online }) => {
        if (client.error) reject(client.error);
        else if (online?.length === size) resolve();
      });
    });
  return {
    // The last crowd is still leaving.
    prepare: () => sleep(1000),
    async run() {
      const url = urlOf(runtime, subject, crypto.randomUUID());
      const clients = Array.from({ length: size }, () => connect<Listed>(url));
      await Promise.all(clients.map(hasAll));
      setImmediate(() => {
        for (const client of clients) client.close();
      });
    },
  };
}

const crowd: Compare = (runtime) => {
  const crowds = ["SharedList", "OwnList"].map((subject) => crowdOf(runtime, subject));
  return race(runtime, crowds, { rounds: 7, batch: 1, warmUpMs: 0 });
};

const ROWS = [
  { title: "edit one of 10,000 records: no client, and one", compare: withOneClient("Ledger") },
  { title: "edit one of 10,000 entries: no client, and one", compare: withOneClient("Registry") },
  { title: "a commit that no view read, 1,000 clients: no view, and one each", compare: withViews },
  { title: "setState until all have the presence view: 10 clients, and 100", compare: presence },
  { title: "400 join at once, and all list them: a shared view, and one each", compare: crowd },
];

/** What live clients and their views add to a call. */
export async function live(): Promise<string> {
  const rows: string[][] = [];
  for (const { title, compare } of chosen(ROWS)) {
    progress(title);
    const [first, second] = await withRuntime("rooms", compare);
    rows.push([title, time(first), ratio(second / first)]);
  }
  return table(["", "the first", "the second"], rows);
}
