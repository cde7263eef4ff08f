import { Caller } from "../caller.ts";
import { race } from "../measure.ts";
import { ratio, table, time } from "../report.ts";
import { withRuntime } from "../runtime.ts";

const KINDS = ["bytes", "ReadableStream", "IdentityTransformStream", "FixedLengthStream"];

/** A large response, read to its end by the Worker. */
export function streams(): Promise<string> {
  return withRuntime("streams", async (runtime) => {
    const rows: string[][] = [];
    for (const kind of KINDS) {
      const callers = ["HandStreams", "HyperStreams"].map(
        (of) => new Caller(runtime, of, "one", kind),
      );
      const [hand, ours] = await race(runtime, callers, { rounds: 21, batch: 1 });
      rows.push([kind, time(hand), ratio(ours / hand)]);
    }
    return table(["a body of 16 MiB from", "plain object", "hyper-durable"], rows);
  });
}
