import { HyperDurable, HyperMap } from "hyper-durable";
import { Outbox } from "hyper-durable/outbox";
import { Scheduler } from "hyper-durable/schedule";

export class Show extends HyperDurable<any> {
  static options = { atomic: true };
  euros = 0;
  seats = new HyperMap<string, any>();
  jobs: any = new Scheduler(this);
  outbox: any = new Outbox(this);

  build(from, count) {
    for (let n = from; n < from + count; n++) this.seats.set(`${n}`, { price: 5 });
  }
  hold(seat, at) {
    this.seats.get(seat).isHeld = true;
    this.jobs.set(seat, { at: new Date(at) }, "release", { seat, price: 5 });
  }
  release() {
    throw new Error("The holds must outlast this version");
  }
  pay(seat) {
    this.euros += this.seats.get(seat).price;
    this.outbox.to("LEDGER", "main").book(seat, this.seats.get(seat).price);
    return `paid ${seat}`;
  }
}

/** It cannot start, so its messages wait. */
export class Ledger extends HyperDurable<any> {
  onStart() {
    throw new Error("Down");
  }
}
