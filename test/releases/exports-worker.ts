import { HyperDurable, hyper } from "hyper-durable";
import * as admin from "hyper-durable/admin";
import { Listing, Outbox } from "hyper-durable/outbox";
import * as releasedAdmin from "released-admin";
import * as released from "released-library";

export class Today extends HyperDurable<any> {
  count = 0;
  outbox: any = new Outbox(this);
  listing: any = new Listing(this, { in: "RELEASED", summary: () => this.count });

  constructor(ctx, env) {
    super(ctx, env);
    admin.enableAdmin(this);
  }
  add() {
    this.count++;
  }
  /** The release takes no messages, so this one waits. */
  send() {
    this.outbox.to("RELEASED", "main").add();
  }
  hear() {
    return this.outbox.to("TODAY", this.ctx.id).add().settled;
  }
}

export class Released extends released.HyperDurable<any> {
  count = 0;

  constructor(ctx, env) {
    super(ctx, env);
    releasedAdmin.enableAdmin(this);
  }
}

export default {
  /** Runs a method, and then takes the object to the release and back. */
  async fetch(request, env) {
    const method = new URL(request.url).pathname.slice(1);
    const [from, back] = [method, "back"].map((name) => hyper<any>(env.TODAY).getByName(name));
    const to = released.hyper(env.RELEASED).getByName(method);
    await from[method]();
    try {
      await releasedAdmin.importObject(to, await admin.exportObject(from));
    } catch (error) {
      return Response.json(error.code);
    }
    await admin.importObject(back, await releasedAdmin.exportObject(to));
    return Response.json(await back.toObject());
  },
};
