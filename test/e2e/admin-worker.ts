import { HyperDurable, HyperMap, hyper } from "hyper-durable";
import { enableAdmin, exportObject, importObject, routeAdmin } from "hyper-durable/admin";
import { HyperRoom, routeRooms } from "hyper-durable/room";
import { Scheduler } from "hyper-durable/schedule";

export class Vault extends HyperRoom<any> {
  static options = { sync: ["title"] } as const;
  static migrations = [
    { id: 1, description: "Add a log", sql: "create table log (id integer primary key, line)" },
  ];
  title = "Empty";
  items: unknown[] = [];
  users = new HyperMap<string, unknown>();
  jobs = new Scheduler(this, { retries: 0, keepFailed: true, concurrent: ["publish"] });

  constructor(ctx, env) {
    super(ctx, env);
    enableAdmin(this);
  }

  fill({ items = 0, users = 0, rows = 0, size = 10, title = "Filled" }) {
    this.title = title;
    for (let n = 0; n < items; n++)
      this.items.push({ id: this.items.length, at: new Date(n * 1e9) });
    for (let n = 0; n < users; n++) {
      this.users.set(`user ${String(this.users.size).padStart(7, "0")}`, { bio: "b".repeat(size) });
    }
    for (let n = 0; n < rows; n++)
      this.storage.sql.exec("insert into log (line) values (?)", "l".repeat(size));
  }

  showOff() {
    Object.assign(this, {
      opened: new Date("2030-01-31T09:00:00Z"),
      settings: {
        tags: new Set(["<img src=x onerror=alert(1)>"]),
        serial: 2n ** 70n,
        logo: new Uint8Array(48),
      },
    });
    this.storage.kv.put("cursor", { page: 7 });
    this.jobs.set("nightly", { cron: "0 3 * * *", tz: "Europe/Paris" }, "fill", { rows: 1 });
  }

  planToPublish() {
    this.jobs.set("launch", { in: 0 }, "publish");
    this.jobs.set("relaunch", { in: 0 }, "publish");
  }

  async publish() {
    await scheduler.wait(20);
    if (this.title === "Empty") throw new Error("<b>No title</b>");
    this.items.push("published");
  }

  failedJobs() {
    return this.jobs.list({ failed: true }).length;
  }

  counts() {
    const { rows } = this.storage.sql.exec("select count(*) as rows from log").one();
    return { title: this.title, items: this.items.length, users: this.users.size, rows };
  }
}

export class Closed extends HyperDurable {}

export default {
  async fetch(request, env) {
    const rooms = { vaults: env.VAULT, closed: env.CLOSED };
    const routed =
      (await routeAdmin(request, rooms, { authorize: () => true, list: () => ["main"] })) ??
      (await routeRooms(request, rooms));
    if (routed) return routed;
    const [, name, method, other] = new URL(request.url).pathname.split("/");
    const stubOf = (one): any => hyper(env.VAULT).getByName(one);
    if (method !== "copyTo") return Response.json(await stubOf(name)[method](await request.json()));
    let bytes = 0;
    const counted = new TransformStream({
      transform(chunk, controller) {
        bytes += chunk.length;
        controller.enqueue(chunk);
      },
    });
    const file = (await exportObject(stubOf(name))).pipeThrough(counted);
    await importObject(stubOf(other), file, { replace: true });
    return Response.json(bytes);
  },
};
