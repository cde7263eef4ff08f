import { fault, HyperError, messageOf } from "../../error.js";
import {
  FIRST_FORMAT,
  FORMAT,
  JOBS,
  KIND,
  PREFIX,
  type RawRows,
  RECEIPT_LISTS,
  RECEIPTS,
} from "../../object/extension/rows.js";
import type { Extension } from "../../object/extension.js";
import { FILE_TYPE, FILE_VERSION, type Header } from "../format/lines.js";
import { stringify } from "../format/notation.js";
import { sqlLines } from "../sql/dump.js";
import { Paged, Rows, StoredMap } from "./rows.js";

export const RECEIPT_PREFIXES: readonly string[] = [RECEIPTS, ...Object.values(RECEIPT_LISTS)];

/** The lines of an object's export but the last, a few at a time. */
export async function* linesOf(core: Extension, raw: RawRows): AsyncGenerator<string[]> {
  const { ctx, className } = core;
  const rows = new Rows(raw.storage);
  const { format = FIRST_FORMAT, migrated, shape } = (await rows.meta()) ?? {};
  if (format > FORMAT) {
    throw fault("NEWER_DATA", `Cannot export data of format ${format}. Upgrade hyper-durable.`);
  }
  const names = await rows.names();
  const header: Header = {
    type: FILE_TYPE,
    version: FILE_VERSION,
    class: className,
    id: `${ctx.id}`,
    name: ctx.id.name,
    at: new Date().toISOString(),
    created: names !== undefined,
    format,
    migrated,
    shape,
  };
  yield [JSON.stringify(header)];

  const alarm = await core.rows.getAlarm();
  if (alarm !== null) yield [JSON.stringify({ type: "alarm", at: new Date(alarm) })];
  for (const name of names ?? []) yield* fieldLines(rows, name);
  if ((await rows.get(JOBS)) !== undefined) yield* fieldLines(rows, JOBS);
  for await (const some of rows.userKeys()) {
    yield some.map(([key, value]) => line({ type: "key", key }, value, `the key ${key}`));
  }
  for (const prefix of RECEIPT_PREFIXES) {
    for await (const some of rows.scan({ prefix })) {
      yield some.map(([key, value]) =>
        line({ type: "receipt", key: key.slice(PREFIX.length) }, value, "a receipt"),
      );
    }
  }
  if (core.rows.hasSqlite) yield* sqlLines(raw.sqlite().exec);
}

function line(start: object, value: unknown, what: string, key = "value", depth = 0): string {
  try {
    return `${JSON.stringify(start).slice(0, -1)},"${key}":${stringify(value, depth)}}`;
  } catch (cause) {
    if (cause instanceof HyperError) throw cause;
    throw fault("UNSENDABLE", `Cannot export ${what}: ${messageOf(cause)}.`, { cause });
  }
}

async function* fieldLines(rows: Rows, field: string): AsyncGenerator<string[]> {
  const value = await rows.field(field);
  if (value instanceof Paged) yield* pagedLines(rows, value, 0);
  else if (value instanceof StoredMap) {
    yield [JSON.stringify({ type: "map", field })];
    for await (const entries of rows.entries(field, value)) {
      yield entries.map(([key, entry]) =>
        line({ type: "entry", field, key }, entry, `the entry ${key} of ${field}`),
      );
    }
  } else yield [line({ type: "field", field }, value, `the field ${field}`)];
}

async function* pagedLines(rows: Rows, paged: Paged, depth: number): AsyncGenerator<string[]> {
  const { field, index } = paged;
  yield [JSON.stringify({ type: "open", field, kind: index[KIND] })];
  for await (const part of rows.parts(paged, depth)) {
    if (part instanceof Paged) yield* pagedLines(rows, part, depth + 1);
    else yield [line({ type: "items", field }, part, `the field ${field}`, "items", -1)];
  }
  yield [JSON.stringify({ type: "close", field })];
}
