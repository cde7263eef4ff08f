import { fault, HyperError, messageOf } from "../../error.js";
import {
  FIRST_FORMAT,
  FORMAT,
  JOBS,
  KIND,
  OWN_ALARM,
  PREFIX,
  type RawRows,
  RECEIPT_LISTS,
  RECEIPTS,
  SENDERS,
} from "../../object/extension/rows.js";
import type { Extension } from "../../object/extension.js";
import {
  FILE_TYPE,
  FILE_VERSION,
  FIRST_FILE_VERSION,
  type Header,
  OMITTED,
} from "../format/lines.js";
import { fittedLine } from "../format/long-text.js";
import { stringify } from "../format/notation.js";
import { sqlLines } from "../sql/dump.js";
import { waitingIn } from "./messages.js";
import { Paged, Rows, StoredMap } from "./rows.js";

export const RECEIPT_PREFIXES: readonly string[] = [RECEIPTS, ...Object.values(RECEIPT_LISTS)];

/** The lines of an object's export but the last, a few at a time. */
export async function* linesOf(core: Extension, raw: RawRows): AsyncGenerator<Iterable<string>> {
  const { ctx, className } = core;
  const rows = new Rows(raw.storage);
  const { format = FIRST_FORMAT, migrated, shape, converting } = (await rows.meta()) ?? {};
  if (format > FORMAT) {
    throw fault("NEWER_DATA", `Cannot export data of format ${format}. Upgrade hyper-durable.`);
  }
  if (converting) {
    const problem = `migration ${migrated} has converted only a part of ${converting.field}`;
    throw fault("MIGRATION_FAILED", `Cannot export: ${problem}. Deploy a step that can finish.`);
  }
  const names = await rows.names();
  const waiting = core.rows.hasSqlite ? waitingIn(raw.sqlite().kv) : [];
  // A Listing speaks for one object, and sends its summary anew after an import.
  const messages = waiting.filter(([, { listing }]) => !listing);
  const hasSenders = (await raw.storage.list({ prefix: SENDERS, limit: 1 })).size > 0;
  const header: Header = {
    type: FILE_TYPE,
    version: messages.length > 0 || hasSenders ? FILE_VERSION : FIRST_FILE_VERSION,
    class: className,
    id: `${ctx.id}`,
    name: ctx.id.name,
    at: new Date().toISOString(),
    created: names !== undefined,
    format,
    migrated,
    shape,
    omits: OMITTED,
  };
  yield [JSON.stringify(header)];

  yield await alarmLines(core, rows, waiting.length > 0);
  for (const name of names ?? []) yield* fieldLines(rows, name);
  if ((await rows.get(JOBS)) !== undefined) yield* fieldLines(rows, JOBS);
  for await (const some of rows.userKeys()) {
    yield eachOf(some, (key, value) => line({ type: "key", key }, value, `the key ${key}`));
  }
  for (const prefix of RECEIPT_PREFIXES) {
    for await (const some of rows.scan({ prefix })) {
      yield some.map(([key, value]) =>
        line({ type: "receipt", key: key.slice(PREFIX.length) }, value, "a receipt"),
      );
    }
  }
  for (const [number, message] of messages) {
    yield [line({ type: "message", number }, message, `the message to ${message.method}`)];
  }
  for await (const some of rows.scan({ prefix: SENDERS })) {
    yield some.map(([key, value]) =>
      line({ type: "sender", id: key.slice(SENDERS.length) }, value, "a sender's row"),
    );
  }
  if (core.rows.hasSqlite) yield* sqlLines(raw.sqlite().exec);
}

/** The time of the next delivery is left out, since an import would take it for the class's own. */
async function alarmLines(core: Extension, rows: Rows, hasWaiting: boolean): Promise<string[]> {
  const isShared = core.plugins.some((plugin) => plugin.alarm);
  const own = isShared && ((await rows.get(OWN_ALARM)) as { at: number } | null | undefined);
  if (own) return [JSON.stringify({ type: "alarm", at: new Date(own.at), own: true })];
  const at = isShared && hasWaiting ? null : await core.rows.getAlarm();
  return at === null ? [] : [JSON.stringify({ type: "alarm", at: new Date(at) })];
}

/** Makes each line only when it is asked for, since it can be many times the size of its row. */
function* eachOf(
  rows: Iterable<readonly [string, unknown]>,
  lineOf: (key: string, value: unknown) => string,
): Generator<string> {
  for (const [key, value] of rows) yield lineOf(key, value);
}

function line(start: object, value: unknown, what: string, key = "value", depth = 0): string {
  try {
    const head = `${JSON.stringify(start).slice(0, -1)},"${key}":`;
    return fittedLine((quote) => `${head}${stringify(value, depth, quote)}}`);
  } catch (cause) {
    if (cause instanceof HyperError) throw cause;
    throw fault("UNSENDABLE", `Cannot export ${what}: ${messageOf(cause)}.`, { cause });
  }
}

async function* fieldLines(rows: Rows, field: string): AsyncGenerator<Iterable<string>> {
  const value = await rows.field(field);
  if (value instanceof Paged) yield* pagedLines(rows, value, 0);
  else if (value instanceof StoredMap) {
    yield [JSON.stringify({ type: "map", field })];
    for await (const entries of rows.entries(field, value)) {
      yield eachOf(entries, (key, entry) =>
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
