import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { Audience } from "../audience.ts";
import { Caller } from "../caller.ts";
import { patchReader } from "../clients.ts";
import { race } from "../measure.ts";
import { chosen } from "../options.ts";
import { progress, ratio, table, time } from "../report.ts";
import { type Runtime, withRuntime } from "../runtime.ts";

type Compare = (runtime: Runtime) => Promise<number[]>;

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

const ROWS = [
  { title: "edit one of 10,000 records: no client, and one", compare: withOneClient("Ledger") },
  { title: "edit one of 10,000 entries: no client, and one", compare: withOneClient("Registry") },
  { title: "a commit that no view read, 1,000 clients: no view, and one each", compare: withViews },
  { title: "setState until all have the presence view: 10 clients, and 100", compare: presence },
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
