import { HyperDurable, hyper } from "hyper-durable";
import { Directory, Listing, Outbox, type Outcome } from "hyper-durable/outbox";
import { HyperRoom } from "hyper-durable/room";
import { expectTypeOf } from "vitest";

interface Env {
  ACCOUNT: DurableObjectNamespace<Account>;
  VAULT: DurableObjectNamespace<Vault>;
  SHOWS: DurableObjectNamespace<Shows>;
  FILES: R2Bucket;
}

export class Vault extends HyperDurable<Env> {
  onCreate(_owner: string) {}
  async open(_code: number) {
    return { gold: 1 };
  }
}

export class Account extends HyperDurable<Env> {
  balance = 0;
  #secret = 1;
  private note = "";
  outbox = new Outbox(this, { onFailure: (message) => this.deposit(message.attempts) });

  pay(to: string, amount: number) {
    const account = this.outbox.to("ACCOUNT", to);
    account.deposit(amount + this.#secret).reply("paid", amount);
    account.reset();
    this.outbox.to("VAULT", this.ctx.id).$init(this.note).open(1).reply("opened");

    // @ts-expect-error: no such binding
    this.outbox.to("ACOUNT", to);
    // @ts-expect-error: not a namespace
    this.outbox.to("FILES", to);
    // @ts-expect-error: no such method
    account.deposits(1);
    // @ts-expect-error: a field
    account.balance();
    // @ts-expect-error: the wrong type
    account.deposit("1");
    // @ts-expect-error: it has no onCreate
    account.$init();
    // @ts-expect-error: the wrong input
    this.outbox.to("VAULT", to).$init(1);
    // @ts-expect-error: no such reply
    account.deposit(1).reply("payed", 1);
    // @ts-expect-error: it takes no outcome
    account.deposit(1).reply("deposit");
    // @ts-expect-error: it takes another outcome
    account.deposit(1).reply("opened");
    // @ts-expect-error: too few arguments
    account.deposit(1).reply("paid");
    // @ts-expect-error: the wrong type
    account.deposit(1).reply("paid", "1");
    // @ts-expect-error: not a promise
    account.deposit(1).then;
  }
  deposit(amount: number) {
    this.balance += amount;
  }
  paid(outcome: Outcome<void>, amount: number) {
    if (!outcome.ok) this.balance += amount;
  }
  opened(_outcome: Outcome<{ gold: number }>) {}
  anything(_outcome: Outcome) {}

  // Inferred types that lead back to the outbox are not circular.
  wait(to: string) {
    return this.outbox.to("VAULT", to).open(1).reply("anything").settled;
  }
  async echo(to: string) {
    return (await this.outbox.to("ACCOUNT", to).deposit(1).reply("paid", 1).settled).ok;
  }
}

export class Shows extends Directory<{ sold: number }, Env> {}
export class Plain extends Directory {}

export class Show extends HyperRoom<Env> {
  seats: string[] = [];
  listing = new Listing(this, { in: "SHOWS", summary: () => ({ sold: this.seats.length }) });
  // @ts-expect-error: no such binding
  other = new Listing(this, { in: "SHOWZ", summary: () => 1 });
}

declare const env: Env;
const account = hyper(env.ACCOUNT).getByName("a");
expectTypeOf(account.wait("b")).resolves.toEqualTypeOf<Outcome<{ gold: number }>>();
expectTypeOf(account).not.toHaveProperty("outbox");
expectTypeOf(hyper(env.SHOWS).getByName("main").list({ prefix: "2027/" })).resolves.toEqualTypeOf<
  Map<string, { sold: number }>
>();
