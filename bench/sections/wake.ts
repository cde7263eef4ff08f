import { race } from "../measure.ts";
import { chosen } from "../options.ts";
import { ratio, table, time } from "../report.ts";
import { withRuntime } from "../runtime.ts";
import { waker } from "../waker.ts";

const OBJECTS = 5;

const ROWS = [
  { title: "read a number", method: "readFirst" },
  { title: "increment a number", method: "incrementFirst" },
];

/** The first call after a wake, with and without a large field that it does not read. */
export function wake(): Promise<string> {
  return withRuntime("state", async (runtime) => {
    const groups: string[][] = [];
    for (const megabytes of [0, 10]) {
      const objects = Array.from({ length: OBJECTS }, (_, n) => `${megabytes} MB, number ${n}`);
      await runtime.send({ subject: "HyperList", objects, method: "weighDown", args: [megabytes] });
      groups.push(objects);
    }
    const rows: string[][] = [];
    for (const { title, method } of chosen(ROWS)) {
      const contenders = groups.map((objects) => waker(runtime, objects, method, 1));
      const [light, heavy] = await race(runtime, contenders, { rounds: 21, batch: OBJECTS });
      rows.push([title, time(light), ratio(heavy / light)]);
    }
    return table(["first call after a wake", "alone", "beside an unread 10 MB field"], rows);
  });
}
