// The cart example with an open inspector, and with rooms that note what they are given.
import { HyperDurable, hyper } from "hyper-durable";
import { enableAdmin, routeAdmin } from "hyper-durable/admin";
import { Outbox } from "hyper-durable/outbox";
import { Scheduler } from "hyper-durable/schedule";
import { Cart as ExampleCart } from "../../examples/cart/cart.js";

export class Cart extends ExampleCart {
  expireIn(ms) {
    (this.jobs as any).set("expire", { in: ms }, "destroy");
  }
  jobNames() {
    return this.jobs.list().map(({ name }) => name);
  }
}

export class Feed extends HyperDurable {
  events: string[] = [];
  publish(_, { owner, cartId, cart }) {
    return this.events.push(`${owner} ${cartId} ${cart.id}`);
  }
}

export class Till extends HyperDurable<any> {
  outbox: any = new Outbox(this);

  constructor(ctx, env) {
    super(ctx, env);
    enableAdmin(this);
  }
  send() {
    this.outbox.to("VENUE", "hall").book();
  }
}

/** On the key-value back end, where jobs are a plain Map. */
export class Planner extends HyperDurable<any> {
  list = Array.from({ length: 5000 }, (_, n) => `item ${n}`);
  jobs: any = new Scheduler(this);

  constructor(ctx, env) {
    super(ctx, env);
    enableAdmin(this);
  }
  plan(count) {
    for (let n = 0; n < count; n++) this.jobs.set(`job ${n}`, { in: 3600_000 + n }, "plan", 0);
  }
}

/** Any wake stores its defaults. */
export class Tally extends HyperDurable<any> {
  count = 0;
  jobs: any = new Scheduler(this);

  constructor(ctx, env) {
    super(ctx, env);
    enableAdmin(this);
  }
  onStart() {
    this.jobs.set("daily", { every: 24 * 3600_000 }, "add");
  }
  add() {
    return ++this.count;
  }
}

/** It cannot start, so its messages wait. */
export class Venue extends HyperDurable {
  onStart() {
    throw new Error("Closed for repairs");
  }
}

export default {
  async fetch(request, env) {
    const { CARTS, TILLS, PLANNERS, TALLIES } = env;
    const namespaces = { CARTS, TILLS, PLANNERS, TALLIES };
    const page = await routeAdmin(request, namespaces, { authorize: () => true });
    if (page) return page;
    const [binding, name, method, ...args] = await request.json();
    const stub: any = hyper(env[binding]).getByName(name);
    const result = method === "events" ? stub.events : stub[method](...args);
    return Response.json(await result.then((value) => (method === "$init" ? null : value), String));
  },
};
