import { HyperRoom } from "hyper-durable/room";

/** Lists the tables that have someone at them. */
export class Lobby extends HyperRoom<Env> {
  static options = { sync: ["tables"] } as const;
  tables = new Map<string, number>();

  /** Not callable, so only a table can say this. */
  count(table: string, players: number): void {
    if (players > 0) this.tables.set(table, players);
    else this.tables.delete(table);
  }
}
