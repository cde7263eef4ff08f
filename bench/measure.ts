import { profiled } from "./options.ts";
import type { Runtime } from "./runtime.ts";

/** One of the things that a row compares. */
export interface Contender {
  /** Does the work `count` times, and throws unless it was really done. */
  run(count: number): Promise<void>;
  /** Runs before each batch, outside its time. */
  prepare?(): Promise<void>;
}

interface Plan {
  rounds?: number;
  /** A fixed size for the batches. Without it, each contender's take about `BATCH_MS`. */
  batch?: number;
  warmUpMs?: number;
}

/** Long enough to hide the request that orders a batch, and short enough to interleave finely. */
const BATCH_MS = 20;
const WARM_UP_MS = 600;

async function timeBatch(contender: Contender, count: number): Promise<number> {
  await contender.prepare?.();
  const start = performance.now();
  await contender.run(count);
  return (performance.now() - start) / count;
}

/** Gives the compiler time to optimize, and returns the size of a batch. */
async function warmUp(
  contender: Contender,
  fixed: number | undefined,
  ms: number,
): Promise<number> {
  let count = fixed ?? 1;
  const end = performance.now() + ms;
  for (let batches = 0; batches < 2 || performance.now() < end; batches++) {
    const each = await timeBatch(contender, count);
    count = fixed ?? Math.ceil(BATCH_MS / each);
  }
  return count;
}

/**
 * The milliseconds that each contender takes to do its work once: the first one's median, times the
 * median of each round's ratio to it. They take turns, in an order that rotates, so that a slow
 * moment of the machine falls on both sides of a ratio.
 */
export async function race(
  runtime: Runtime,
  contenders: Contender[],
  { rounds = 41, batch, warmUpMs = WARM_UP_MS }: Plan = {},
): Promise<number[]> {
  const lanes: { contender: Contender; count: number; samples: number[] }[] = [];
  for (const contender of contenders) {
    lanes.push({ contender, count: await warmUp(contender, batch, warmUpMs), samples: [] });
  }
  for (let round = 0; round < rounds; round++) {
    for (let turn = 0; turn < lanes.length; turn++) {
      const { contender, count, samples } = lanes[(round + turn) % lanes.length];
      samples.push(await timeBatch(contender, count));
    }
  }
  if (profiled !== undefined) {
    const { contender, count } = lanes[profiled];
    const busiest = await (await runtime.inspector()).profile(async () => {
      for (let round = 0; round < 3 * rounds; round++) await timeBatch(contender, count);
    });
    console.error(`    ${busiest}`);
  }
  const base = lanes[0].samples;
  return lanes.map(
    ({ samples }) => median(base) * median(samples.map((sample, round) => sample / base[round])),
  );
}

function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}
