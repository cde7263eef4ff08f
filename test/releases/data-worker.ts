import { DurableObject } from "cloudflare:workers";
import fixture from "fixture";
import * as library from "hyper-durable";
import { HyperDurable, HyperError, HyperMap, hyper } from "hyper-durable";
import { HyperRoom } from "hyper-durable/room";
import { Scheduler } from "hyper-durable/schedule";
import { literal, literals } from "./literal.js";
import { Price, priced, registerPrice } from "./price.js";
import { large, PAGE_BYTES, sendable, small } from "./values.js";

registerPrice(library);

/** The class that each object has at its next wake, by id. */
const deployed = new Map<string, any>();

function standIn() {
  function StandIn(ctx, env) {
    return new (deployed.get(ctx.id.toString()))(ctx, env);
  }
  // The runtime allows RPC only to a class that extends DurableObject.
  StandIn.prototype = Object.create(DurableObject.prototype);
  return Object.setPrototypeOf(StandIn, DurableObject);
}

export const OnSqlite = standIn();
export const OnKeyValue = standIn();

/** Storage with no library in between. Values cross RPC as text here, since it rewrites stacks. */
class Plain extends DurableObject {
  async dump(sqlite) {
    const { storage } = this.ctx;
    const sql: [string, ...unknown[]][] = [];
    const schema = "select type, name, sql from sqlite_master where sql not null order by rowid";
    for (const { type, name, sql: create } of sqlite ? storage.sql.exec(schema).toArray() : []) {
      if (/^(_cf_|sqlite_)/.test(name)) continue;
      sql.push([create]);
      for (const row of type === "table" ? storage.sql.exec(`select * from "${name}"`).raw() : []) {
        sql.push([`insert into "${name}" values (${row.map(() => "?")})`, ...row]);
      }
    }
    return literal({ alarm: await storage.getAlarm(), sql, rows: [...(await storage.list())] });
  }

  async restore(backend, name) {
    const { alarm, sql, rows } = fixture[backend][name];
    const { storage } = this.ctx;
    for (const statement of sql) storage.sql.exec(...statement);
    await Promise.all(rows.map(([key, row]) => storage.put(key, row)));
    if (alarm !== null) await storage.setAlarm(alarm);
  }

  /** The platform refuses to set an alarm without it. */
  alarm() {}
}

class Small extends HyperDurable<any> {
  nothing: unknown = "a default";
  assign(values) {
    Object.assign(this, values);
  }
  fill() {
    this.assign({ ...small(), persisted: "a field" });
  }
  async literals() {
    return literals(await this.toObject());
  }
}

class Large extends Small {
  static options = { pageBytes: PAGE_BYTES };
  fill() {
    this.assign(large());
  }
  edit() {
    this.list.unshift("first");
    this.nested.rows[0].push("last");
    this.map.delete("k5");
    this.aUint8Array[130] = 99;
    this.text = "short";
  }
}

/** The class as it was at each deploy. No step is safe to repeat, so a second run shows. */
function shopAt(deploy, sqlite) {
  const steps = [
    { sql: "create table log (step integer)", fields: (stored) => (stored.price = -1) },
    { sql: "insert into log values (2)", fields: (stored) => (stored.price *= 100) },
    { sql: "insert into log values (3)", fields: (stored) => (stored.price += 1) },
  ];
  return class Shop extends HyperDurable<any> {
    static migrations = steps.slice(0, deploy).map(({ sql, fields }, at) => ({
      id: at + 1,
      description: `Step ${at + 1}`,
      fields: (stored) => void fields(stored),
      ...(sqlite && { sql }),
    }));
    owner = "nobody";
    price = 3;
    sales = 0;
    notes: unknown[] = [];
    users: any = sqlite ? new HyperMap() : new Map();
    jobs: any = new Scheduler(this);
    #setAlarm;

    constructor(ctx, env) {
      const setAlarm = ctx.storage.setAlarm.bind(ctx.storage);
      super(ctx, env);
      this.#setAlarm = setAlarm;
    }
    onCreate(owner) {
      this.owner = owner;
    }
    sell(_order) {
      return ++this.sales;
    }
    refuse() {
      this.sales++;
      throw new HyperError("Sold out", { status: 409, code: "SOLD_OUT" });
    }
    export() {
      this.sales++;
      return "too large for a receipt".repeat(5000);
    }
    visit(name) {
      if (!this.users.has(name)) this.users.set(name, { visits: 0, since: new Date(5) });
      this.users.get(name).visits++;
    }
    forget(name) {
      this.users.delete(name);
    }
    countUsers() {
      return this.users.size;
    }
    plan(...job) {
      this.jobs.set(...job);
    }
    listJobs() {
      return this.jobs.list();
    }
    note(value) {
      this.notes.push(value);
    }
    /** The platform's clock is not the stopped one, so it would wait for decades. */
    ring() {
      return this.#setAlarm(1);
    }
    log() {
      return [...this.storage.sql.exec("select step from log").raw()].flat();
    }
  };
}

/** Holds instances of a registered class in each place that stores a value. */
function pricedOn(sqlite) {
  return class Priced extends shopAt(0, sqlite) {
    static options = { pageBytes: PAGE_BYTES };
    fill() {
      Object.assign(this, priced());
      this.users.set("ann", { owes: new Price(7) });
      this.jobs.set("bill", { in: 1000 }, "note", new Price(8));
    }
    raise(by) {
      this.price.cents += BigInt(by.cents);
      this.prices[20].price.cents += by.cents;
      this.wide.cents.inner.cents += by.cents;
      this.users.get("ann").owes.cents += by.cents;
      return this.users.get("ann").owes;
    }
    instances() {
      const { price, prices, wide, users } = this;
      return { price, prices, wide, ann: users.get("ann") };
    }
  };
}

class Room extends HyperRoom<any> {
  title() {
    return this.name;
  }
}

/** What takes more than JSON to say. The release and today's code make the same calls. */
const ACTIONS = {
  dump: ({ $raw }, { backend }) => $raw.dump(backend === "SQLITE"),
  restore: ({ $raw }, { backend }, name) => $raw.restore(backend, name),
  sellOnce: (stub) => stub.$once("sale").sell(small()),
  batchOnce: (stub) => stub.$once("batch").$batch((b) => [b.sell(1), b.setNotes([new Date(5)])]),
  raiseOnce: (stub, _, key) => stub.$once(key).raise(new Price(1)),
  planOnce: (stub, _, at) => stub.plan("once", { at: new Date(at) }, "note", sendable().map),
  /** Gives the message that the stub sent, which holds the key that it made up. */
  async sellWithRetry({ $id, $raw }) {
    let sent;
    const get = () => ({ __hyper: (...message) => $raw.__hyper(...(sent = message)) });
    const namespace: any = { get, idFromName: () => $id };
    await hyper<any>(namespace).get($id).$retry().sell("retried");
    return sent;
  },
  resend: ({ $raw }, { backend }) => $raw.__hyper(...fixture[backend].retried),
  async connect(stub) {
    const { webSocket } = await stub.fetch("http://room/", { headers: { Upgrade: "websocket" } });
    webSocket.accept();
    webSocket.close(1000);
    // The reply to a call waits for the writes before it.
    return stub.title();
  },
};

export default {
  async fetch(request, env) {
    const order = await request.json();
    const { backend, name, byName, deploy, now, path, args } = order;
    Date.now = () => now;
    const Shop = shopAt(deploy, backend === "SQLITE");
    const Priced = pricedOn(backend === "SQLITE");
    const id = env[backend].idFromName(name);
    deployed.set(id.toString(), { Plain, Small, Large, Shop, Priced, Room }[order.class]);

    const namespace = hyper<any>(env[backend]);
    let stub: any = byName ? namespace.get(id) : namespace.getByString(id.toString());
    if (order.once) stub = stub.$once(order.once);
    if (order.init) stub = stub.$init(order.init);
    try {
      const [member, method] = path.split(".");
      let result;
      if (Object.hasOwn(ACTIONS, path)) result = ACTIONS[path](stub, order, ...args);
      else if (method) result = stub[member][method](...args);
      else result = order.read ? stub[member] : stub[member](...args);
      return new Response(literal(await result));
    } catch (error) {
      const { message, code, status } = error;
      return new Response(literal({ message, code, status }), { status: 500 });
    }
  },
};
