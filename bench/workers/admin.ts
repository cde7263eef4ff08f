import { HyperDurable, HyperMap, hyper } from "hyper-durable";
import { enableAdmin, exportObject, importObject, routeAdmin } from "hyper-durable/admin";
import { type Item, item, keyOf } from "./data.ts";
import { driver, type Env } from "./driver.ts";

export class Archive extends HyperDurable<Env> {
  static migrations = [
    {
      id: 1,
      description: "Add orders",
      sql: "create table orders (id integer primary key, name, qty)",
    },
  ];
  items: Item[] = [];
  entries = new HyperMap<string, Item>();

  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env);
    enableAdmin(this);
  }

  addRecords(count: number): number {
    for (let n = 0; n < count; n++) this.items.push(item(this.items.length));
    return this.items.length;
  }

  addEntries(count: number): number {
    for (let n = 0; n < count; n++) this.entries.set(keyOf(this.entries.size), item(n));
    return this.entries.size;
  }

  addRows(count: number): number {
    const insert = "insert into orders (name, qty) values (?, 1)";
    for (let n = 0; n < count; n++) this.storage.sql.exec(insert, item(n).name.repeat(8));
    return count;
  }

  count(): number {
    const { n } = this.storage.sql.exec<{ n: number }>("select count(*) as n from orders").one();
    return n + this.entries.size;
  }
}

const orders = driver({ Archive: (env, name) => hyper(env.Archive).getByName(name) });

export default {
  async fetch(request: Request, env: Env): Promise<Response> {
    const [, action, name] = new URL(request.url).pathname.split("/");
    if (action === "export") return new Response(await exportObject(env.Archive.getByName(name)));
    if (action === "import") {
      await importObject(hyper(env.Archive).getByName(name), request.body ?? "");
      return new Response();
    }
    const page = await routeAdmin(request, { archives: env.Archive }, { authorize: () => true });
    return page ?? (await orders.fetch(request, env));
  },
};
