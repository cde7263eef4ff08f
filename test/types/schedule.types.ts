import { HyperDurable, type HyperStub } from "hyper-durable";
import { HyperRoom } from "hyper-durable/room";
import { type Job, Scheduler, type When } from "hyper-durable/schedule";
import { expectTypeOf } from "vitest";

interface Env {
  SHOP: DurableObjectNamespace<Shop>;
}

export class Shop extends HyperDurable<Env> {
  orders: string[] = [];
  jobs = new Scheduler(this);
  ping = (times: number) => this.jobs.set("ping", { in: 1 }, "ping", times - 1);
  maybe?(id: string): void;

  onStart() {
    this.jobs.set("nightly", { cron: "0 3 * * *" }, "tidy");
    this.jobs.set("nightly", { cron: "0 3 * * *", tz: "Europe/Paris" }, "tidy");
    this.jobs.set("expire", { in: 1000 }, "destroy");
    this.jobs.set("mail", { at: new Date() }, "mail", "a@example.com");
    this.jobs.set("mail", { every: 1000 }, "mail", "a@example.com", { tone: "kind", cc: ["b"] });
    this.jobs.set("sum", { in: 0 }, "sum", 1, 2, 3);
    this.jobs.set("maybe", { in: 0 }, "maybe", "id");

    // @ts-expect-error: no such method
    this.jobs.set("a", { in: 0 }, "tidyUp");
    // @ts-expect-error: a field
    this.jobs.set("a", { in: 0 }, "orders");
    // @ts-expect-error: a hook
    this.jobs.set("a", { in: 0 }, "onStart");
    // @ts-expect-error: a handler
    this.jobs.set("a", { in: 0 }, "alarm");
    // @ts-expect-error: too few arguments
    this.jobs.set("a", { in: 0 }, "mail");
    // @ts-expect-error: too many
    this.jobs.set("a", { in: 0 }, "tidy", 1);
    // @ts-expect-error: the wrong type
    this.jobs.set("a", { in: 0 }, "mail", 1);
    // @ts-expect-error: not one of the literals
    this.jobs.set("a", { in: 0 }, "mail", "a@example.com", { tone: "rude" });
    // @ts-expect-error: two forms at once
    this.jobs.set("a", { in: 0, every: 1 }, "tidy");
    // @ts-expect-error: a zone needs cron
    this.jobs.set("a", { every: 1, tz: "UTC" }, "tidy");
    // @ts-expect-error: not a Date
    this.jobs.set("a", { at: 0 }, "tidy");
  }

  tidy() {}
  async mail(_to: string, _options?: { tone: "kind" | "firm"; cc?: string[] }) {}
  sum(..._numbers: number[]) {}

  // Inferred types that lead back to the Scheduler are not circular.
  again() {
    return this.jobs.set("again", { in: 1 }, "again");
  }
  later(when: When) {
    this.jobs.set("later", when, "later", when);
    return this.jobs.list();
  }
  get waiting() {
    return this.jobs.list().length;
  }
}

export class Branch extends Shop {
  restock(_count: number) {
    this.jobs.set("restock", { in: 1 }, "restock", 2);
    this.jobs.set("tidy", { in: 1 }, "tidy");
    // @ts-expect-error: the wrong type
    this.jobs.set("restock", { in: 1 }, "restock", "2");
  }
}

export class Careful extends HyperDurable<Env> {
  failed: string[] = [];
  #jobs = new Scheduler(this, {
    retries: 2,
    onFailure: (job) => this.failed.push(job.name),
  });
  run() {
    this.#jobs.set("run", { in: 1 }, "sweep", 1);
  }
  protected sweep(_days: number) {}
}

export class Persistent extends HyperDurable<Env> {
  jobs = new Scheduler(this, {
    onFailure: async (job) => this.jobs.set(job.name, { in: 1 }, "run"),
  });
  run() {}
}

export class Stubborn extends HyperDurable<Env> {
  jobs: Scheduler<Stubborn> = new Scheduler(this, {
    retries: Infinity,
    keepFailed: true,
    concurrent: ["mail"],
    onFailure: (job: Job<Stubborn>) => {
      this.jobs.set(job.name, { in: 1 }, job.method, ...job.args);
      if (job.method === "mail") expectTypeOf(job.args).toEqualTypeOf<[to: string]>();
      // @ts-expect-error: no such method
      if (job.method === "post") return;
    },
  });
  mail(_to: string) {}
  count(_from: number, _to?: number) {}
}

export interface Noted extends Job {
  note: string;
}
expectTypeOf<Job["method"]>().toEqualTypeOf<string>();
expectTypeOf<Job["args"]>().toEqualTypeOf<unknown[]>();

export class Board extends HyperRoom<Env> {
  static options = { sync: ["cards"], callable: ["add"] } as const;
  cards: string[] = [];
  jobs = new Scheduler(this);
  onStart() {
    this.jobs.set("nightly", { cron: "0 3 * * *" }, "tidy");
    // @ts-expect-error: a hook of the room
    this.jobs.set("a", { in: 0 }, "onRequest", new Request("https://example.com"));
  }
  add(text: string) {
    return this.cards.push(text);
  }
  tidy() {}
}

declare const shop: Shop;
shop.jobs.set("mail", { in: 0 }, "mail", "a@example.com");
// @ts-expect-error: too few arguments
shop.jobs.set("mail", { in: 0 }, "mail");
expectTypeOf(shop.jobs.list()).toEqualTypeOf<Job[]>();
expectTypeOf(shop.jobs.get("a")).toEqualTypeOf<Job | undefined>();
expectTypeOf(shop.jobs.cancel("a")).toEqualTypeOf<boolean>();

declare const stub: HyperStub<Shop>;
expectTypeOf(stub).not.toHaveProperty("jobs");
expectTypeOf(stub).not.toHaveProperty("setJobs");
expectTypeOf(shop.toObject()).not.toHaveProperty("jobs");
expectTypeOf(stub.later).returns.resolves.toEqualTypeOf<Job[]>();
