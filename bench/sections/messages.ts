import assert from "node:assert/strict";
import { Caller } from "../caller.ts";
import { race } from "../measure.ts";
import { number, ratio, table, time } from "../report.ts";
import { withRuntime } from "../runtime.ts";

const MANY = 300;

const WAYS = [
  { title: "direct call, one at a time", subject: "DirectAccount", method: "pay", each: 1 },
  { title: "message, one at a time", subject: "Account", method: "pay", each: 1 },
  { title: "direct calls, 300 at a time", subject: "DirectAccount", method: "payMany", each: MANY },
  { title: "messages, 300 at a time", subject: "Account", method: "payMany", each: MANY },
];

/** A transfer between two objects, by a direct call and by a message. */
export function messages(): Promise<string> {
  return withRuntime("messages", async (runtime) => {
    const callers = WAYS.map(
      ({ subject, method }) => new Caller(runtime, subject, "payer", method),
    );
    const times = await race(runtime, callers);
    const rows: string[][] = [];
    for (const [at, { title, subject, each }] of WAYS.entries()) {
      const payee = (): Promise<number> => runtime.call(subject, "payee", "rowsWritten");
      // After a long run the runtime may evict the objects, and then they count rows from 0 again.
      const count = each === 1 ? 20 : 2;
      const before = await payee();
      const byPayer = await callers[at].rowsPerCall(count);
      const byPayee = ((await payee()) - before) / count;
      assert.ok(byPayer > 0 && byPayee > 0, `An object was evicted during "${title}"`);
      const written = byPayer + byPayee;
      const one = times[at] / each;
      rows.push([title, time(one), ratio(one / times[0]), number(written / each)]);
    }
    await runtime.restart();
    for (const name of new Set(WAYS.map(({ subject }) => subject))) {
      const transfers = WAYS.reduce(
        (sum, { subject, each }, at) => sum + (subject === name ? each * callers[at].calls : 0),
        0,
      );
      for (const object of ["payer", "payee"]) {
        assert.equal(await runtime.call(name, object, "changes"), transfers);
      }
    }
    return table(["each transfer", "time", "of the first", "rows in both objects"], rows);
  });
}
