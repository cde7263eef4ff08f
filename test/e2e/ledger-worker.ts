import { HyperDurable, HyperMap, hyper } from "hyper-durable";

/** Each payment changes a small field, a paged one and a key, so that half of one would show. */
export class Ledger extends HyperDurable {
  static options = { pageBytes: 1024 };
  total = 0;
  payments: string[] = [];
  seen: Map<string, number> | HyperMap<string, number> = new Map();

  pay(id: string) {
    this.total++;
    this.payments.push(id);
    this.seen.set(id, this.total);
    void this.storage.put("mirror", this.total);
  }

  async payLater(id: string) {
    await scheduler.wait(Math.random() * 3);
    this.pay(id);
  }

  async payAndFail(id: string) {
    await this.payLater(id);
    throw new Error("paid");
  }

  spoil() {
    this.payments.push(Symbol() as never);
  }

  async audit() {
    const { total, payments, seen } = this;
    return { total, payments, seen: seen.size, mirror: (await this.storage.get("mirror")) ?? 0 };
  }
}

export class SqliteLedger extends Ledger {
  seen = new HyperMap<string, number>();

  payAcrossIo(id: string) {
    return this.transaction(async () => {
      this.total--;
      await scheduler.wait(1);
      this.total++;
      this.pay(id);
    });
  }
}

export default {
  async fetch(request: Request, env) {
    const [, binding, way, method, id] = new URL(request.url).pathname.split("/");
    if (way === "burst") {
      const raw = env[binding].getByName("ledger");
      const calls = Array.from({ length: 500 }, (_, at) =>
        at % 2 ? raw.spoil() : raw.pay(`${at}`),
      );
      return Response.json((await Promise.allSettled(calls)).map(({ status }) => status));
    }
    const typed: any = hyper<any>(env[binding]).getByName("ledger");
    const stub = { typed, raw: typed.$raw, once: id && typed.$once(id) }[way];
    try {
      return Response.json((await stub[method](id)) ?? null);
    } catch (error) {
      return Response.json(error.code ?? error.message, {
        status: error.message === "paid" ? 200 : 500,
      });
    }
  },
};
