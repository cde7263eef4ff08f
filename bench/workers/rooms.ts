import { HyperNamespaceProxy } from "hyper-durable";
import { HyperRoom, routeRooms } from "hyper-durable/room";
import { routePartykitRequest, Server } from "partyserver";
import { type Item, item, pick, times } from "./data.ts";
import { driver, type Env } from "./driver.ts";

const RECORDS = 100;

export class Party extends Server {
  static options = { hibernate: true };
  items = this.ctx.storage.kv.get<Item[]>("items") ?? times(RECORDS, item);

  shout(n: number): number {
    this.broadcast(JSON.stringify(item(n)));
    return 1;
  }

  /** Live state by hand: store the field, and send the record that changed. */
  edit(n: number): number {
    const edited = this.items[pick(n, RECORDS)];
    edited.qty++;
    this.ctx.storage.kv.put("items", this.items);
    this.broadcast(JSON.stringify(edited));
    return 1;
  }
}

export class Room extends HyperRoom {
  static options = { sync: ["items"] } as const;
  items = times(RECORDS, item);

  shout(n: number): number {
    this.broadcast(JSON.stringify(item(n)));
    return 1;
  }

  edit(n: number): number {
    this.items[pick(n, RECORDS)].qty++;
    return 1;
  }
}

const orders = driver({
  Party: (env, name) => env.Party.getByName(name),
  Room: (env, name) => new HyperNamespaceProxy(env.Room, Room).getByName(name),
});

export default {
  async fetch(request: Request, env: Env): Promise<Response> {
    return (
      (await routeRooms(request, { room: env.Room })) ??
      (await routePartykitRequest(request, env)) ??
      (await orders.fetch(request, env))
    );
  },
};
