import { DurableObject } from "cloudflare:workers";
import * as Sentry from "@sentry/cloudflare";
import { HyperDurable, HyperMap, hyper } from "hyper-durable";
import { HyperRoom, routeRooms } from "hyper-durable/room";
import { Scheduler } from "hyper-durable/schedule";

const events: string[] = [];

const settings = () => ({
  dsn: "http://key@127.0.0.1/1",
  tracesSampleRate: 1,
  rpcTracePropagationBindings: [/./],
  transport: () => ({
    async send([, items]) {
      for (const [{ type }, event] of items) {
        if (type === "event") events.push(event.exception.values.at(-1).value);
      }
      return {};
    },
    flush: async () => true,
  }),
});

class BareCounter extends HyperDurable<any> {
  static options = { report: (error) => Sentry.captureException(error) };
  count: any = 8;
  seen = new HyperMap<string, number>();
  sql = this.ctx.storage.sql;
  bindings = this.env;
  jobs = new Scheduler(this);

  add(by = 1) {
    this.count += by;
    return this.count;
  }
  async addLater(by = 1) {
    await scheduler.wait(1);
    this.seen.set("later", by);
    return this.add(by);
  }
  plan() {
    this.jobs.set("add", { in: 1 }, "add", 100);
  }
  async undone() {
    await this.transaction(async () => {
      this.count = -1;
      this.sql.exec("create table undone (id)");
      throw new Error("No");
    }).catch(() => {});
    return [
      this.count,
      this.sql.exec("select 1 from sqlite_master where name = 'undone'").toArray(),
    ];
  }
  fail(message) {
    throw new Error(message);
  }
  async *failLater(message) {
    yield 1;
    await scheduler.wait(1);
    throw new Error(message);
  }
}

class BarePlain extends DurableObject {
  fail(message) {
    throw new Error(message);
  }
}

class BareBoard extends HyperRoom<any> {
  static options = { sync: ["cards"], callable: ["add"] } as const;
  cards: string[] = [];
  add(card) {
    return this.cards.push(card);
  }
}

export const Counter = Sentry.instrumentDurableObjectWithSentry(settings, BareCounter);
export const Plain = Sentry.instrumentDurableObjectWithSentry(settings, BarePlain);
export const Board = Sentry.instrumentDurableObjectWithSentry(settings, BareBoard);

export default Sentry.withSentry(settings, {
  async fetch(request, env: any) {
    const room = await routeRooms(request, { board: env.BOARD });
    if (room) return room;
    if (request.method === "GET") return Response.json(events);
    const [door, binding, name, member, ...args] = await request.json();
    const namespace = door === "raw" ? env[binding] : hyper(env[binding]);
    try {
      const result = await namespace.getByName(name)[member](...args);
      return Response.json(
        member === "failLater" ? await Array.fromAsync(result) : (result ?? null),
      );
    } catch (error) {
      return Response.json({ error: error.message });
    }
  },
});
