import { HyperDurable, hyper } from "hyper-durable";
import { enableAdmin, routeAdmin } from "hyper-durable/admin";
import { Directory, Listing, Outbox } from "hyper-durable/outbox";

export class Show extends HyperDurable<any> {
  sold = 0;
  outbox: any = new Outbox(this);
  listing = new Listing(this, { in: "SHOWS", summary: () => ({ sold: this.sold }) });

  constructor(ctx, env) {
    super(ctx, env);
    enableAdmin(this);
  }

  sell(seat) {
    this.sold++;
    this.outbox.to("VENUE", "hall").book(seat);
  }

  dropBookings() {
    for (const { id, binding } of this.outbox.list()) if (binding === "VENUE") this.outbox.drop(id);
  }
}

export class Shows extends Directory {}

/** It cannot start, so its messages wait. */
export class Venue extends HyperDurable {
  onStart() {
    throw new Error("Closed for repairs");
  }
}

export default {
  async fetch(request, env) {
    const options = { authorize: () => true, directories: { shows: env.SHOWS } };
    const page = await routeAdmin(request, { shows: env.SHOW, venues: env.VENUE }, options);
    if (page) return page;
    const shows = hyper<any>(env.SHOW);
    const last: any = shows.getByName("show 159");
    if (request.url.endsWith("/drop")) return Response.json(await last.dropBookings());
    if (request.url.endsWith("/fill")) {
      for (let n = 100; n < 160; n++) await shows.getByName(`show ${n}`).sold;
      await shows.get(shows.newUniqueId()).sold;
      for (const seat of ["<b>A1</b>", "A2"]) await last.sell(seat);
    }
    return Response.json(await (hyper<any>(env.SHOWS).getByName("main") as any).count());
  },
};
