import { HyperDurable, hyper } from "hyper-durable";
import { Outbox } from "hyper-durable/outbox";

/** Lasts as long as the process. */
let isStuck = false;

export class Account extends HyperDurable<any> {
  balance = 1000;
  /** By receiver: each transfer's id, in the order in which they were made. */
  sent = new Map<string, string[]>();
  received = new Map<string, string[]>();
  replies = new Map<string, boolean[]>();
  outbox: any = new Outbox(this);

  pay(to, id, amount) {
    this.outbox.to("ACCOUNT", to).deposit(this.ctx.id.name, id, amount).reply("paid", id, amount);
    this.balance -= amount;
    this.sent.set(to, [...(this.sent.get(to) ?? []), id]);
  }

  payInTrouble(to) {
    isStuck = true;
    this.pay(to, "trouble", 1);
  }

  /** Refuses a multiple of 7, after it has changed its fields. */
  async deposit(from, id, amount) {
    this.balance += amount;
    if (isStuck) {
      console.log("stuck");
      await scheduler.wait(25_000);
    }
    if (amount % 3 === 0) await scheduler.wait(1);
    this.received.set(from, [...(this.received.get(from) ?? []), id]);
    if (amount % 7 === 0) throw new Error("Unlucky");
  }

  paid({ ok }, id, amount) {
    if (!ok) this.balance += amount;
    this.replies.set(id, [...(this.replies.get(id) ?? []), ok]);
    console.log(`replied ${id}.`);
  }

  crash() {
    this.ctx.abort("Crash");
  }

  audit() {
    const { balance, sent, received, replies } = this;
    const maps = Object.entries({ sent, received, replies });
    const plain = Object.fromEntries(maps.map(([name, map]) => [name, Object.fromEntries(map)]));
    return { balance, ...plain, waiting: this.outbox.list() };
  }
}

export default {
  async fetch(request, env) {
    const [name, method, ...args] = await request.json();
    try {
      return Response.json(
        await hyper<any>(env.ACCOUNT)
          .getByName(name)
          [method](...args),
      );
    } catch (error) {
      return Response.json(error.message, { status: 500 });
    }
  },
};
