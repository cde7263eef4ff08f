import { HyperDurable, hyper } from "hyper-durable";
import { Outbox } from "hyper-durable/outbox";
import { driver } from "./driver.ts";
import { rowsWritten } from "./rows-written.ts";

interface Env {
  DirectAccount: DurableObjectNamespace<DirectAccount>;
  Account: DurableObjectNamespace<Account>;
}

/** How many transfers `payMany` makes. */
const MANY = 300;

class Base extends HyperDurable<Env> {
  balance = 0;

  deposit(): void {
    this.balance++;
  }

  changes(): number {
    return Math.abs(this.balance);
  }

  rowsWritten(): number {
    return rowsWritten(this.ctx.storage);
  }
}

/** Debits, and then calls the other object. A crash between the two loses the money. */
export class DirectAccount extends Base {
  async pay(): Promise<number> {
    this.balance--;
    await hyper(this.env.DirectAccount).getByName("payee").deposit();
    return 1;
  }

  /** With all its calls under way together. */
  async payMany(): Promise<number> {
    await Promise.all(Array.from({ length: MANY }, () => this.pay()));
    return 1;
  }
}

/** Each method returns once the receiver has applied all, and the sender has stored that. */
export class Account extends Base {
  outbox = new Outbox(this);

  async pay(): Promise<number> {
    this.balance--;
    return Number((await this.outbox.to("Account", "payee").deposit().settled).ok);
  }

  async payMany(): Promise<number> {
    return Math.min(...(await Promise.all(Array.from({ length: MANY }, () => this.pay()))));
  }
}

export default driver({
  DirectAccount: (env, name) => hyper<DirectAccount>(env.DirectAccount).getByName(name),
  Account: (env, name) => hyper<Account>(env.Account).getByName(name),
});
