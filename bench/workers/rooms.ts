import { HyperMap, HyperNamespaceProxy } from "hyper-durable";
import { type Connection, HyperRoom, routeRooms } from "hyper-durable/room";
import { routePartykitRequest, Server } from "partyserver";
import { type Item, item, keyOf, pick, times } from "./data.ts";
import { driver, type Env } from "./driver.ts";

const RECORDS = 100;
const MANY = 10_000;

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

/** What the library adds to a commit for a client, when the state is large. */
export class Ledger extends HyperRoom {
  static options = { sync: ["items"] } as const;
  items = times(MANY, item);

  edit(n: number): number {
    this.items[pick(n, MANY)].qty++;
    return 1;
  }
}

export class Registry extends HyperRoom {
  static options = { sync: ["items"] } as const;
  items = new HyperMap(times(MANY, (n) => [keyOf(n), item(n)] as const));

  edit(n: number): number {
    (this.items.get(keyOf(pick(n, MANY))) as Item).qty++;
    return 1;
  }
}

export class PlainTable extends HyperRoom {
  hands: Record<string, number[]> = {};
  turns = 0;

  hand({ id }: Connection): number[] {
    return this.hands[id] ?? [];
  }

  turn(): number {
    this.turns++;
    return 1;
  }
}

export class Table extends PlainTable {
  static options = { views: ["hand"] } as const;
}

export class Lounge extends HyperRoom {
  static options = { views: ["online"] } as const;

  online(): unknown[] {
    return this.getConnections().map(({ id, state }) => ({ id, state }));
  }

  point(n: number): number {
    const all = this.getConnections();
    all[pick(n, all.length)].setState({ x: n + 1 });
    return 1;
  }
}

export class SharedList extends HyperRoom {
  static options = { views: ["online"] } as const;

  online(): string[] {
    return this.getConnections().map(({ id }) => id);
  }
}

export class OwnList extends HyperRoom {
  static options = { views: ["online"] } as const;

  online(_connection: Connection): string[] {
    return this.getConnections().map(({ id }) => id);
  }
}

const ROOMS = Object.entries({
  Room,
  Ledger,
  Registry,
  PlainTable,
  Table,
  Lounge,
  SharedList,
  OwnList,
});

const orders = driver({
  Party: (env, name) => env.Party.getByName(name),
  ...Object.fromEntries(
    ROOMS.map(([subject, Class]) => [
      subject,
      (env: Env, name: string) => new HyperNamespaceProxy(env[subject], Class).getByName(name),
    ]),
  ),
});

export default {
  async fetch(request: Request, env: Env): Promise<Response> {
    const rooms = Object.fromEntries(ROOMS.map(([subject]) => [subject, env[subject]]));
    return (
      (await routeRooms(request, rooms)) ??
      (await routePartykitRequest(request, env)) ??
      (await orders.fetch(request, env))
    );
  },
};
