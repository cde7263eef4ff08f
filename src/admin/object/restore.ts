import { HyperError, messageOf } from "../../error.js";
import {
  FIRST_FORMAT,
  FORMAT,
  isLibraryKey,
  JOBS,
  META_KEY,
  type Meta,
  NAMES_KEY,
  PREFIX,
  ROOM_NAME,
  SENDERS,
  STAGING,
} from "../../object/extension/rows.js";
import { pack } from "../../values/pack.js";
import { badFile, type Header, parseHeader } from "../format/lines.js";
import { NotationError, revive } from "../format/notation.js";
import type { SqlRestore } from "../sql/restore.js";
import { RECEIPT_PREFIXES } from "./dump.js";
import { FieldWriter } from "./field-writer.js";
import { MessageWriter } from "./messages.js";

type Line = Record<string, unknown>;

const KEYS_PER_READ = 1000;

/** All keys but those of the staging and of the senders. `;` is the character after `:`. */
const REPLACED: readonly SyncKvListOptions[] = [
  { end: STAGING },
  { start: `${STAGING};`, end: SENDERS },
  { start: `${SENDERS.slice(0, -1)};` },
];

/** Rows that belong to the object itself, whatever data it has. */
export function staysPut(key: string): boolean {
  return key === ROOM_NAME || key.startsWith(STAGING);
}

function text(line: Line, key: string): string {
  const value = line[key];
  if (typeof value === "string") return value;
  throw new TypeError(`it has no ${key}`);
}

function value(line: Line, key = "value"): unknown {
  if (key in line) return revive(line[key]);
  throw new TypeError(`it has no ${key}`);
}

/** Writes an export's lines in the place of all that an object has. Use it inside a transaction. */
export class Restore {
  alarm: number | null = null;
  readonly messages: MessageWriter;
  readonly #id: DurableObjectId;
  readonly #kv: SyncKvStorage;
  readonly #sql: SqlRestore;
  readonly #fields: FieldWriter;
  #header: Header | undefined;
  #count = 0;
  #saysOwnAlarm = false;

  constructor(kv: SyncKvStorage, sql: SqlRestore, id: DurableObjectId) {
    this.messages = new MessageWriter(kv);
    this.#id = id;
    this.#kv = kv;
    this.#sql = sql;
    this.#fields = new FieldWriter(kv);
  }

  get #hasJobs(): boolean {
    const row = this.#kv.get(JOBS);
    if (row === undefined) return false;
    return row instanceof Map ? row.size > 0 : Object(row).entries !== 0;
  }

  /** The alarm, unless the file has it for its jobs. */
  get ownAlarm(): number | null {
    return this.#saysOwnAlarm || !this.#hasJobs ? this.alarm : null;
  }

  /** Under another name the file's senders would pass messages to this object off as repeats. */
  get #isRenamed(): boolean {
    const [was, is] = [this.#header?.name, this.#id.name];
    return was !== undefined && is !== undefined && was !== is;
  }

  /** `deleteAll` cannot be part of a transaction. */
  deleteOld(): void {
    this.#sql.dropAll();
    for (const range of REPLACED) {
      for (let isMore = true; isMore; ) {
        const keys = Array.from(this.#kv.list({ ...range, limit: KEYS_PER_READ }), ([key]) => key);
        for (const key of keys) if (!staysPut(key)) this.#kv.delete(key);
        isMore = keys.length === KEYS_PER_READ;
      }
    }
  }

  add(json: string): void {
    this.#count++;
    if (!this.#header) {
      this.#header = parseHeader(json);
      return;
    }
    this.#at(`line ${this.#count}`, () => {
      const line: Line = Object(JSON.parse(json));
      const type = text(line, "type");
      if (!Object.hasOwn(this.#writers, type)) throw new TypeError(`its type ${type} is unknown`);
      this.#writers[type]?.(line);
    });
  }

  readonly #writers: Record<string, (line: Line) => void> = {
    field: (line) => this.#fields.small(text(line, "field"), value(line)),
    open: (line) => this.#fields.open(text(line, "field"), text(line, "kind")),
    items: (line) => this.#fields.items(text(line, "field"), value(line, "items")),
    close: (line) => this.#fields.close(text(line, "field")),
    map: (line) => this.#fields.map(text(line, "field")),
    entry: (line) => this.#fields.entry(text(line, "field"), text(line, "key"), value(line)),
    key: (line) => {
      const key = text(line, "key");
      if (isLibraryKey(key) || this.#fields.names.has(key)) throw new TypeError(`${key} is taken`);
      this.#put(key, value(line));
    },
    receipt: (line) => {
      const key = PREFIX + text(line, "key");
      const receipt = value(line);
      const isKnown = RECEIPT_PREFIXES.some((prefix) => key.startsWith(prefix));
      if (!isKnown || typeof Object(receipt).at !== "number")
        throw new TypeError("it is no receipt");
      this.#put(key, receipt);
    },
    message: (line) => this.messages.message(line.number, value(line)),
    sender: (line) => {
      if (!this.#isRenamed) this.messages.sender(text(line, "id"), value(line));
    },
    alarm: (line) => {
      this.#saysOwnAlarm = line.own === true;
      this.alarm = Date.parse(text(line, "at"));
      if (!(this.alarm > 0 && this.alarm < Date.UTC(2189, 0)))
        throw new TypeError("its time is wrong");
    },
    schema: (line) => this.#sql.create(text(line, "sql")),
    row: (line) => this.#sql.insert(text(line, "table"), line.rowid, line.values),
    setting: (line) => this.#sql.configure(text(line, "table"), text(line, "name"), line.value),
    sequence: (line) => this.#sql.setSequence(text(line, "table"), line.value),
  };

  #put(key: string, row: unknown): void {
    if (pack(row).tag !== undefined) throw new TypeError("a key cannot hold an instance");
    this.#kv.put(key, row);
  }

  finish(): void {
    const { created, format, migrated, shape } = this.#header as Header;
    const fields = this.#fields;
    this.#at("its end", () => {
      fields.end();
      this.messages.finish();
      this.#sql.finish();
    });
    const names = new Set([...fields.names].filter((name) => name !== JOBS));
    if (created === true || names.size > 0) this.#kv.put(NAMES_KEY, names);
    const meta: Meta = { format: fields.hasInstance ? FORMAT : format };
    if (migrated !== undefined) meta.migrated = migrated;
    if (shape !== undefined) meta.shape = shape;
    // That row alone would make an empty object look like one that migrations must reshape.
    const saysNothing = meta.format === FIRST_FORMAT && Object.keys(meta).length === 1;
    if (names.size > 0 || !saysNothing) this.#kv.put(META_KEY, meta);
  }

  #at(place: string, work: () => void): void {
    try {
      work();
    } catch (cause) {
      const path = cause instanceof NotationError && cause.path ? `, at ${cause.path}` : "";
      const error = badFile(`${place}${path}: ${messageOf(cause).replace(/\.$/, "")}`, cause);
      const known = [cause, Object(cause).cause].find((one) => one instanceof HyperError);
      throw known ? Object.assign(error, { code: known.code, status: known.status }) : error;
    }
  }
}
