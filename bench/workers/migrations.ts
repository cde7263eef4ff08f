import { HyperDurable, HyperMap, hyper, type Migration } from "hyper-durable";
import { keyOf } from "./data.ts";
import { driver } from "./driver.ts";

type Seat = { row: number; price?: number; cents?: number };

const IN_CENTS: Migration = {
  id: 1,
  description: "Keep cents",
  entries: { seats: ({ price, ...seat }) => ({ ...seat, cents: price * 100 }) },
};

export class Stadium extends HyperDurable {
  static migrations: Migration[] = [];
  seats = new HyperMap<string, Seat>();

  grow(by: number): number {
    for (let n = this.seats.size, end = n + by; n < end; n++) {
      this.seats.set(keyOf(n), { row: n, price: 5 });
    }
    return this.seats.size;
  }

  /** Gives the class its step, for the objects that wake from now on. */
  deploy(): number {
    Stadium.migrations = [IN_CENTS];
    return 1;
  }

  lastCents(): number {
    return [...this.seats.list({ reverse: true, limit: 1 }).values()][0].cents ?? 0;
  }
}

export default driver({
  Stadium: (env, name) =>
    hyper<Stadium>(env.Stadium).getByName(name).$retry({ attempts: 20, maxDelayMs: 1 }),
});
