import { PLATFORM_TABLE } from "../../storage/store.js";
import { isObject } from "../../values/kinds.js";
import { bindingOf } from "./cells.js";
import { contentsOf, type Exec, type Layout, layoutOf, quoted, schemaOf } from "./schema.js";

export function hasTableRows(exec: Exec): boolean {
  return schemaOf(exec).some(
    (item) =>
      item.kind === "table" &&
      contentsOf(item) !== "none" &&
      exec(`select 1 from ${quoted(item.name)} limit 1`).toArray().length > 0,
  );
}

/** Puts the database of an export in the place of the object's. Use it inside a transaction. */
export class SqlRestore {
  readonly #exec: Exec;
  readonly #layouts = new Map<string, Layout>();

  constructor(exec: Exec) {
    this.#exec = exec;
  }

  dropAll(): void {
    const exec = this.#exec;
    // A row may come before the one that it refers to.
    exec("pragma defer_foreign_keys = on");
    const schema = schemaOf(exec).reverse();
    for (const kind of ["trigger", "view", "table"]) {
      for (const { name } of schema.filter((item) => item.kind === kind)) {
        exec(`drop ${kind} if exists ${quoted(name)}`);
      }
    }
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
    if (!isObject(values) || Object.keys(values).length !== columns.length) {
      throw new TypeError(`its values are not the columns of ${table}`);
    }
    const cells = columns.map((name) => [name, Reflect.get(values, name)] as const);
    this.#insert(table, layout.rowid === undefined ? cells : [[layout.rowid, rowid], ...cells]);
  }

  #insert(table: string, cells: readonly (readonly [column: string, cell: unknown])[]): void {
    const bindings = cells.map(([, cell]) => bindingOf(cell));
    this.#exec(
      // A table may ask to ignore or replace on a conflict, which would lose a row without a word.
      `insert or abort into ${quoted(table)} (${cells.map(([name]) => quoted(name))})
       values (${bindings.map(([sql]) => sql)})`,
      ...bindings.map(([, value]) => value),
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
