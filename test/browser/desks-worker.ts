import { HyperDurable, HyperMap, hyper } from "hyper-durable";
import { enableAdmin, routeAdmin } from "hyper-durable/admin";
import { Scheduler } from "hyper-durable/schedule";

let wakes = 0;

export class Desk extends HyperDurable<any> {
  static migrations = [
    { id: 1, description: "Add notes", sql: "create table notes (id integer primary key, body)" },
  ];
  count = 0;
  limits = { most: 5 };
  queue: unknown[] = [];
  people = new HyperMap<string, unknown>();
  jobs = new Scheduler(this);

  constructor(ctx, env) {
    super(ctx, env);
    enableAdmin(this);
    wakes++;
  }

  furnish() {
    this.count = 1;
    this.queue = ["first", "second", "third"].map((name) => ({ name, tags: [`of ${name}`] }));
    this.people.set("bob", { age: 30 });
    this.storage.kv.put("cursor", { page: 7 });
    this.note(`two  spaces\nand a line ${"x".repeat(400)} the end`);
    this.jobs.set("hourly-sweep", { every: 5_400_000 }, "note", "swept");
    this.remind("call back");
  }

  note(body) {
    this.storage.sql.exec("insert into notes (body) values (?)", body);
  }

  remind(text) {
    this.jobs.set(`reminder-${"r".repeat(60)}`, { in: 86_400_000 }, "note", text);
  }

  assign(fields) {
    Object.assign(this, fields);
  }

  read(field) {
    return this[field];
  }

  cancel(name) {
    this.jobs.cancel(name);
  }

  jobCount() {
    return this.jobs.list().length;
  }

  moveOn() {
    this.queue.shift();
    this.people.delete("bob");
    this.storage.kv.delete("cursor");
    this.storage.sql.exec("delete from notes");
    this.note("y".repeat(400));
  }
}

export default {
  async fetch(request, env) {
    const page = await routeAdmin(
      request,
      { desks: env.DESK },
      { authorize: (_, { name }) => name !== "secret", list: () => ["ann", "bartholomew"] },
    );
    if (page) return page;
    const [, name, method] = new URL(request.url).pathname.split("/");
    if (name === "wakes") return Response.json(wakes);
    if (method === "id") return Response.json(`${env.DESK.idFromName(name)}`);
    const desk: any = hyper(env.DESK).getByName(name);
    return Response.json(await desk[method](...(await request.json())));
  },
};
