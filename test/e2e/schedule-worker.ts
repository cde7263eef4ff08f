import { HyperDurable, hyper } from "hyper-durable";
import { Scheduler } from "hyper-durable/schedule";

export class Ledger extends HyperDurable {
  /** The numbers of the jobs that have taken effect. */
  paid: number[] = [];
  tries = 0;
  reports: string[] = [];
  jobs = new Scheduler(this, {
    retries: 0,
    backoffMs: 1,
    onFailure: (job, error) => this.reports.push(`${job.name}: ${(error as Error).message}`),
  });

  plan(count: number, gap: number) {
    for (let n = 0; n < count; n++) this.jobs.set(`pay ${n}`, { in: n * gap }, "pay", n);
  }
  pay(n: number) {
    this.paid.push(n);
  }

  planStall() {
    this.jobs.set("stall", { in: 0 }, "stall");
  }
  /** Its first try lasts until the process is killed. */
  async stall() {
    if (++this.tries === 1) await scheduler.wait(600_000);
  }

  planCrash() {
    this.jobs.set("crash", { in: 0 }, "crash");
    this.plan(1, 0);
  }
  crash() {
    this.ctx.abort("A job took the object down");
  }

  status() {
    return { ...this.toObject(), waiting: this.jobs.list().length };
  }
}

export class AtomicLedger extends HyperDurable {
  paid: number[] = [];
  jobs = new Scheduler(this, { atomic: ["pay"], backoffMs: 1, retries: 100 });

  plan(count: number) {
    for (let n = 0; n < count; n++) this.jobs.set(`pay ${n}`, { in: 0 }, "pay", n);
  }
  async pay(n: number) {
    await this.transaction(() => this.paid.push(n));
    await scheduler.wait(5);
  }
  status() {
    return { paid: this.paid, waiting: this.jobs.list().length };
  }
}

export class Parent extends HyperDurable {
  async planInFacet() {
    const get = () => this.ctx.facets.get("facet", () => ({ class: this.ctx.exports.Ledger }));
    await hyper<Ledger>({ get, idFromName: () => this.ctx.id })
      .getByName("facet")
      .plan(1, 1000);
  }
}

export class KeyValueLedger extends Ledger {}

export default {
  async fetch(request: Request, env) {
    const [binding, name, method, ...args]: any[] = await request.json();
    const stub = hyper<Ledger>(env[binding]).getByName(name);
    return Response.json(await stub[method](...args).catch((error) => error.message));
  },
};
