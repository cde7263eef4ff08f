import { HyperDurable, LIMITS } from "hyper-durable";
import { snapshotOf } from "../../src/values/snapshot.ts";
import { SHAPES } from "./shapes.ts";

/** Holds one value, for its heap to be measured. */
export class Holder extends HyperDurable {
  value: unknown = null;
  padding = "";
  #used = false;

  /** Takes a value of this shape that is `share` of the limit, and returns how many parts it has. */
  fill(shape: string, share: number): number {
    const sizeOf = (count: number): number => snapshotOf(SHAPES[shape](count), Infinity).size;
    const count = Math.floor((share * LIMITS.fieldBytes * 1000) / (sizeOf(2000) - sizeOf(1000)));
    this.value = SHAPES[shape](count);
    this.#used = true;
    return count;
  }

  pad(share: number): number {
    this.padding = ".".repeat(share * LIMITS.fieldBytes);
    return 1;
  }

  read(): number {
    this.#used = this.value !== null;
    return Number(this.#used);
  }

  /** Whether the value is still in memory, and not evicted. */
  isLoaded(): number {
    return Number(this.#used);
  }
}
