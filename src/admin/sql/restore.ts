import { PLATFORM_TABLE, PREFIX } from "../../object/extension/rows.js";
import { isObject } from "../../values/kinds.js";
import { bindingOf } from "./cells.js";
import {
  contentsOf,
  type Exec,
  isVirtual,
  type Layout,
  layoutOf,
  MOST_VALUES,
  parentsFirst,
  quoted,
  type Reference,
  type SchemaItem,
  schemaOf,
} from "./schema.js";

export function hasTableRows(exec: Exec): boolean {
  return schemaOf(exec).some(
    (item) =>
      item.kind === "table" &&
      contentsOf(item) !== "none" &&
      exec(`select 1 from ${quoted(item.name)} limit 1`).toArray().length > 0,
  );
}

function spareName(): string {
  return quoted(PREFIX + crypto.randomUUID());
}

/** Puts the database of an export in the place of the object's. Use it inside a transaction. */
export class SqlRestore {
  readonly #exec: Exec;
  readonly #layouts = new Map<string, Layout>();
  /** Those that are there only while rows come in. */
  #indexes: string[] | undefined;

  constructor(exec: Exec) {
    this.#exec = exec;
  }

  dropAll(): void {
    const exec = this.#exec;
    // A row may come before the one that it refers to.
    exec("pragma defer_foreign_keys = on");
    const schema = schemaOf(exec).reverse();
    const drop = (items: SchemaItem[]): void => {
      for (const { kind, name } of items) exec(`drop ${kind} if exists ${quoted(name)}`);
    };
    drop(schema.filter(({ kind }) => kind === "trigger"));
    drop(schema.filter((item) => item.kind === "view" || isVirtual(item)));
    this.#unlockShadows();
    // A drop deletes each row, with all that its foreign keys ask for.
    const { tables, loops } = parentsFirst(exec, schema);
    for (const loop of loops) this.#unlink(loop);
    this.#index(loops);
    drop(tables.reverse());
  }

  /** A table named like a virtual table's own stays locked until a rename has the schema read anew. */
  #unlockShadows(): void {
    const exec = this.#exec;
    if (exec("select 1 from pragma_table_list where type = 'shadow'").toArray().length === 0)
      return;
    const [before, after] = [spareName(), spareName()];
    exec(
      `create table ${before} (n); alter table ${before} rename to ${after}; drop table ${after}`,
    );
  }

  /** A delete that cascades down a chain of rows would pass the platform's limit on depth. */
  #unlink({ table, columns }: Reference): void {
    const query = 'select name from pragma_table_xinfo(?) where not (pk or hidden or "notnull")';
    const optional = this.#exec<{ name: string }>(query, table).toArray();
    const column = optional.find(({ name }) => columns.includes(name))?.name;
    if (column === undefined) return;
    this.#exec(`update or ignore ${quoted(table)} set ${quoted(column)} = null`);
  }

  /** Without these, SQLite reads a whole table for each row that it could refer to. */
  #index(loops: readonly Reference[]): string[] {
    return loops.map(({ table, columns }) => {
      const name = spareName();
      this.#exec(`create index ${name} on ${quoted(table)} (${columns.map(quoted)})`);
      return name;
    });
  }

  create(sql: string): void {
    if (!/^create /i.test(sql)) throw new TypeError("its SQL must create something");
    this.#exec(sql);
  }

  #layoutOf(table: string): Layout {
    let layout = this.#layouts.get(table);
    if (!layout) {
      const item = schemaOf(this.#exec).find(
        ({ kind, name }) => kind === "table" && name === table,
      );
      if (!item || PLATFORM_TABLE.test(table)) throw new TypeError(`there is no table ${table}`);
      layout = layoutOf(this.#exec, item);
      this.#layouts.set(table, layout);
    }
    return layout;
  }

  insert(table: string, rowid: unknown, values: unknown): void {
    const layout = this.#layoutOf(table);
    const { columns } = layout;
    this.#indexes ??= this.#index(parentsFirst(this.#exec, schemaOf(this.#exec)).loops);
    if (!isObject(values) || Object.keys(values).length !== columns.length) {
      throw new TypeError(`its values are not the columns of ${table}`);
    }
    const cells = columns.map((name) => [name, Reflect.get(values, name)] as const);
    this.#insert(table, layout.rowid === undefined ? cells : [[layout.rowid, rowid], ...cells]);
  }

  #insert(table: string, cells: readonly (readonly [column: string, cell: unknown])[]): void {
    const bindings = cells.map(([, cell]) => bindingOf(cell));
    const marks = bindings.map(([sql]) => sql);
    const values = bindings.map(([, value]) => value);
    // The rowid of the widest table is one value too many to bind.
    if (values.length > MOST_VALUES) marks[0] = `${BigInt(values.shift() as string | number)}`;
    this.#exec(
      // A table may ask to ignore or replace on a conflict, which would lose a row without a word.
      `insert or abort into ${quoted(table)} (${cells.map(([name]) => quoted(name))})
       values (${marks})`,
      ...values,
    );
  }

  /** An option of a full-text index. */
  configure(table: string, name: string, value: unknown): void {
    this.#insert(table, [
      [table, name],
      ["rank", value],
    ]);
  }

  setSequence(table: string, value: unknown): void {
    this.#exec("delete from sqlite_sequence where name = ?", table);
    this.#insert("sqlite_sequence", [
      ["name", table],
      ["seq", value],
    ]);
  }

  finish(): void {
    for (const name of this.#indexes ?? []) this.#exec(`drop index ${name}`);
    for (const item of schemaOf(this.#exec)) {
      if (item.kind === "table" && contentsOf(item) === "rebuilt") {
        this.#insert(item.name, [[item.name, "rebuild"]]);
      }
    }
    // The platform would find a broken key only at its own commit, and reset the object.
    const [broken] = this.#exec("select * from pragma_foreign_key_check limit 1").toArray();
    if (broken)
      throw new Error(`a row of ${broken.table} refers to one that ${broken.parent} lacks`);
  }

  /** Call it whether or not all went well. */
  end(): void {
    this.#exec("pragma defer_foreign_keys = off");
  }
}
