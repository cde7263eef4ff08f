import { HyperError } from "hyper-durable";
import { Outbox } from "hyper-durable/outbox";
import { expect, vi } from "vitest";
import { io } from "../support/objects.js";
import { Open, spawnOpen } from "../support/open.js";

/** An object with no outbox, which can only receive. */
export class Bank extends Open {
  balance = 0;
  log: unknown[] = [];
  deposit(amount) {
    this.balance += amount;
    this.log.push(amount);
    if (amount < 0) throw new HyperError("No debts", { status: 400, code: "DEBT" });
    return this.balance;
  }
  async slowly(amount) {
    this.log.push("begun");
    await io(2);
    return this.deposit(amount);
  }
}

export class Account extends Bank {
  outcomes: unknown[] = [];
  failures: unknown[] = [];
  outbox: any = new Outbox(this, {
    onFailure: (message, error) => this.failures.push([message.method, message.args, error.code]),
  });
  paid(outcome, ...args) {
    this.outcomes.push([outcome.ok ? outcome.result : outcome.error.code, ...args]);
  }
}

/** `spawnOpen`, with the way for another object to send this one a message. */
export function open(Class: any = Account, backend: any = "SQLITE") {
  const object = spawnOpen(Class, backend);
  object.raw();
  return {
    ...object,
    name: object.id.name,
    from: (sender) => sender.outbox.to(backend, object.id.name),
    /** Waits until it has no alarm. `rows` and `onDisk` would take one that rings meanwhile. */
    idle: () => eventually(() => object.inside((_, { storage }) => storage.getAlarm()), null),
    /** Waits until its outbox is empty. */
    drained: () => eventually(() => object.call((self) => self.outbox.list().length), 0),
  };
}

export function eventually(read: () => unknown, expected: unknown) {
  return vi.waitFor(async () => expect(await read()).toEqual(expected), {
    timeout: 20_000,
    interval: 5,
  });
}

/** A class that is down, or loses its answers, while `state` says so. */
export function unreliable(Class, state: { is: string; deliveries?: any[] }): any {
  return class extends Class {
    async __hyper(...args) {
      if (args[0] !== "deliver") return super.__hyper(...args);
      state.deliveries?.push(args[2][0]);
      if (state.is === "down") return { error: { message: "Down", properties: {} } };
      const answer = await super.__hyper(...args);
      return state.is === "mute" ? { error: { message: "Lost", properties: {} } } : answer;
    }
  };
}
