import { HyperDurable, hyper } from "hyper-durable";
import { Outbox } from "hyper-durable/outbox";
import * as receiving from "receiving-library";

export class Sender extends HyperDurable<any> {
  outbox: any = new Outbox(this);
  send(n) {
    this.outbox.to("RECEIVER", "one").take(n);
  }
  waiting() {
    return this.outbox.list().map(({ args, lastError }) => [...args, lastError]);
  }
}

export class Receiver extends receiving.HyperDurable<any> {
  taken: number[] = [];
  take(n) {
    this.taken.push(n);
  }
}

export default {
  async fetch(request, env) {
    const sender = hyper<any>(env.SENDER).getByName("one");
    if (request.method === "POST") await sender.send(await request.json());
    const { taken } = await hyper<any>(env.RECEIVER).getByName("one").toObject();
    return Response.json({ waiting: await sender.waiting(), taken });
  },
};
