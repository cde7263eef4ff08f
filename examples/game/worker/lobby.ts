import type { Migration } from "hyper-durable";
import { HyperRoom, type OptionsOf } from "hyper-durable/room";
import type { TableSummary } from "../rules";

/** Shows the tables that have someone at them, or a round running. */
export class Lobby extends HyperRoom<Env> {
  static options = { sync: ["tables"] } satisfies OptionsOf<Lobby>;
  static migrations: Migration[] = [
    {
      id: 1,
      description: "Drop the head counts that came before summaries",
      fields({ tables }) {
        for (const [name, old] of tables ?? []) if (typeof old === "number") tables.delete(name);
      },
    },
  ];
  tables = new Map<string, TableSummary>();

  /** What a table's Listing calls. It is not callable, so no player can say this. */
  listed(table: string, summary: TableSummary | undefined): void {
    if (summary) this.tables.set(table, summary);
    else this.tables.delete(table);
  }
}
