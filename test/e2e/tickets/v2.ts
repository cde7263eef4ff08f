import { HyperDurable, HyperMap } from "hyper-durable";
import { Outbox } from "hyper-durable/outbox";
import { Scheduler } from "hyper-durable/schedule";

export class Show extends HyperDurable<any> {
  static options = { atomic: true };
  static migrations = [
    {
      id: 1,
      description: "Keep cents, and rename release and book",
      fields(old) {
        old.cents = old.euros * 100;
        delete old.euros;
      },
      entries: {
        seats({ price, ...seat }, key) {
          if (key === "1100") console.log("converting");
          return { ...seat, cents: price * 100 };
        },
      },
      jobs: ({ args: [{ seat, price }] }) => ({ method: "expire", args: [seat, price * 100] }),
      messages: ({ args: [seat, price] }) => ({ method: "enter", args: [seat, price * 100] }),
    },
  ];
  cents = 0;
  expired: unknown[] = [];
  seats = new HyperMap<string, any>();
  jobs: any = new Scheduler(this);
  outbox: any = new Outbox(this);

  expire(seat, cents) {
    delete this.seats.get(seat).isHeld;
    this.expired.push([seat, cents]);
  }
  pay(seat) {
    this.cents += this.seats.get(seat).cents;
    this.outbox.to("LEDGER", "main").enter(seat, this.seats.get(seat).cents);
    return `paid ${seat}`;
  }
  books() {
    return [this.cents, this.expired, this.jobs.list().length + this.outbox.list().length];
  }
  kindsOfSeat(prefix) {
    const seats = [...this.seats.list({ prefix }).values()];
    return [seats.length, [...new Set(seats.map((seat) => JSON.stringify(seat)))]];
  }
}

export class Ledger extends HyperDurable<any> {
  entries: unknown[] = [];
  enter(seat, cents) {
    this.entries.push([seat, cents]);
  }
  all() {
    return this.entries;
  }
}
