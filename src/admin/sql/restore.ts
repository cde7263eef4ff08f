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
  STATEMENT_BYTES,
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

/** A table that takes rows. `isWide` if one insert has no room for its rowid and all its columns. */
type Target = Layout & { readonly isWide: boolean };

function targetOf(layout: Layout): Target {
  const { name, columns } = layout;
  const nameBytes = new TextEncoder().encode(`${[name, ...columns].map(quoted)}`).length;
  // The other half is plenty for the rest of the statement.
  return { ...layout, isWide: columns.length >= MOST_VALUES || nameBytes > STATEMENT_BYTES / 2 };
}

/** Puts the database of an export in the place of the object's. Use it inside a transaction. */
export class SqlRestore {
  readonly #exec: Exec;
  readonly #layouts = new Map<string, Target>();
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
    for (const table of new Set(loops.map((loop) => loop.table))) this.#ignoreActions(table);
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

  /**
   * Keeps foreign keys from changing a table that is about to go. A cascade down a chain of rows would
   * pass the platform's limit on depth, and `SET NULL` or `SET DEFAULT` could break a constraint.
   * Foreign keys cannot be turned off in a transaction. But what they do fires triggers, which can skip
   * it, while the drop's own deletes fire none.
   */
  #ignoreActions(table: string): void {
    for (const action of ["delete", "update"]) {
      this.#exec(
        `create trigger ${spareName()} before ${action} on ${quoted(table)}
         begin select raise(ignore); end`,
      );
    }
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

  #layoutOf(table: string): Target {
    let layout = this.#layouts.get(table);
    if (!layout) {
      const item = schemaOf(this.#exec).find(
        ({ kind, name }) => kind === "table" && name === table,
      );
      if (!item || PLATFORM_TABLE.test(table)) throw new TypeError(`there is no table ${table}`);
      layout = targetOf(layoutOf(this.#exec, item));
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
    const cells = columns.map((name) => Reflect.get(values, name));
    if (layout.rowid === undefined) this.#insert(table, cells);
    else if (!layout.isWide) this.#insert(table, [rowid, ...cells], [layout.rowid, ...columns]);
    else {
      this.#insert(table, cells);
      const [mark, value] = bindingOf(rowid);
      this.#exec(
        `update or abort ${quoted(table)} set ${layout.rowid} = ${mark}
         where ${layout.rowid} = last_insert_rowid() and ${layout.rowid} is not ${mark}`,
        value,
        value,
      );
    }
  }

  /** Without `columns`, there is a cell for each column, in order. */
  #insert(table: string, cells: readonly unknown[], columns?: readonly string[]): void {
    const bindings = cells.map(bindingOf);
    this.#exec(
      // A table may ask to ignore or replace on a conflict, which would lose a row without a word.
      `insert or abort into ${quoted(table)} ${columns ? `(${columns.map(quoted)})` : ""}
       values (${bindings.map(([sql]) => sql)})`,
      ...bindings.map(([, value]) => value),
    );
  }

  /** An option of a full-text index. */
  configure(table: string, name: string, value: unknown): void {
    this.#insert(table, [name, value], [table, "rank"]);
  }

  setSequence(table: string, value: unknown): void {
    this.#exec("delete from sqlite_sequence where name = ?", table);
    this.#insert("sqlite_sequence", [table, value]);
  }

  finish(): void {
    for (const name of this.#indexes ?? []) this.#exec(`drop index ${name}`);
    for (const item of schemaOf(this.#exec)) {
      if (item.kind === "table" && contentsOf(item) === "rebuilt") {
        this.#insert(item.name, ["rebuild"], [item.name]);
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
