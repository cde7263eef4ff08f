import { HyperDurable, HyperMap, HyperNamespaceProxy } from "hyper-durable";
import { Scheduler } from "hyper-durable/schedule";
import { type Item, item } from "./data.ts";
import { driver } from "./driver.ts";
import { LOOPS } from "./loop-cases.ts";

/** Runs one operation many times in one call. */
export class Looper extends HyperDurable {
  static options = { frozen: ["frozen"] };
  list: Item[] = [];
  frozen: Item[] = [];
  dictionary = new Map<string, Item>();
  text = "";
  map = new HyperMap<string, Item>();
  jobs = new Scheduler(this);

  async prepare(title: string, size: number): Promise<number> {
    await this.reset();
    LOOPS[title].prepare?.(this, size);
    this.list.push(item(0));
    return 1;
  }

  /** Gives how many steps did their work. */
  async loop(title: string, size: number): Promise<number> {
    const { step, whole } = LOOPS[title];
    if (whole) return whole(this, size);
    let done = 0;
    for (let n = 0; n < size; n++) {
      const result = step?.(this, n, size);
      if (result instanceof Promise ? await result : result) done++;
    }
    return done;
  }

  work(): void {}
}

export default driver({
  Looper: (env, name) => new HyperNamespaceProxy(env.Looper, Looper).getByName(name),
});
