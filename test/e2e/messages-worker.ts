import { DurableObject } from "cloudflare:workers";
import { HyperDurable, HyperMap, hyper } from "hyper-durable";

/** Hears from a payer, and then stalls the process, so that it can be killed at that very point. */
export class Witness extends DurableObject {
  hear(text: string) {
    console.log(`heard ${text}.`);
    let sum = 0;
    for (let at = 0; at < 2e10; at++) sum += at;
    return sum;
  }
}

export class Payer extends HyperDurable<any> {
  n = 0;
  paid = new HyperMap<string, boolean>();

  async assign() {
    const id = ++this.n;
    await this.env.WITNESS.getByName("witness").hear(`id ${id}`);
  }
  setEntry() {
    this.paid.set("order", true);
    void this.env.WITNESS.getByName("witness").hear("entry");
  }
  read() {
    return [this.n, this.paid.size];
  }
}

export default {
  async fetch(request: Request, env) {
    const payer = hyper<Payer>(env.PAYER).getByName("payer");
    return Response.json(await payer[new URL(request.url).pathname.slice(1)]());
  },
};
