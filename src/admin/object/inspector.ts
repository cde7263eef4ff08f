import { fault, messageOf } from "../../error.js";
import { LIMITS } from "../../limits.js";
import {
  fieldKey,
  isLibraryKey,
  isMarked,
  JOBS,
  OUTBOX,
  type RawRows,
} from "../../object/extension/rows.js";
import type { Extension } from "../../object/extension.js";
import type { Courier } from "../../outbox/courier.js";
import type { Connection } from "../../room/connection.js";
import type { Scheduler } from "../../schedule/scheduler.js";
import type { Job } from "../../schedule/types.js";
import { record } from "../../values/snapshot.js";
import {
  type Child,
  type ConnectionInfo,
  type FieldInfo,
  type FieldState,
  type Inspection,
  type JobInfo,
  type Keyed,
  type MessageInfo,
  type Overview,
  PAGE_ROWS,
  type Page,
  type Paging,
  type Root,
} from "../api.js";
import { stringify } from "../format/notation.js";
import { parseTyped } from "../format/typed-value.js";
import type { Input, Output, Serving } from "../protocol.js";
import { hasTableRows } from "../sql/restore.js";
import {
  contentsOf,
  type Exec,
  type Layout,
  layoutOf,
  type SchemaItem,
  schemaOf,
} from "../sql/schema.js";
import { Paged, Rows, StoredMap } from "./rows.js";
import { stampOf } from "./stamp.js";
import { CELL, preview, shortened, summaryOf } from "./summary.js";
import { rowsOf, wholeCell } from "./tables.js";
import { follow, pageOf } from "./tree.js";

/** Answers the inspector's page. Only `setField`, `cancelJob`, `retryJob` and `dropMessage` store anything. */
export class Inspector implements Serving<Inspection> {
  readonly #core: Extension;
  readonly #raw: RawRows;
  readonly #rows: Rows;
  readonly #isUntouched: () => boolean;

  constructor(core: Extension, raw: RawRows, isUntouched: () => boolean) {
    this.#isUntouched = isUntouched;
    this.#core = core;
    this.#raw = raw;
    this.#rows = new Rows(raw.storage);
  }

  async overview(): Promise<Overview> {
    const core = this.#core;
    const stored = (await this.#rows.names()) ?? new Set<string>();
    const fields: FieldInfo[] = [];
    for (const name of new Set([...stored, ...this.#raw.fields().keys()])) {
      fields.push({ name, stored: stored.has(name), ...(await this.#describe(name)) });
    }
    const problem = this.#raw.startError() ?? core.calls.notCreated();
    return {
      className: core.className,
      id: `${core.ctx.id}`,
      sqlite: core.rows.hasSqlite,
      problem: problem === undefined ? problem : messageOf(problem),
      migrated: (await this.#rows.meta())?.migrated,
      alarm: await core.rows.getAlarm(),
      fields,
      fieldLimit: LIMITS.fieldBytes,
      tables: this.#tables().map(({ name, sql }) => ({ name, sql })),
      hasJobs: this.#scheduler() !== undefined,
      hasFailedJobs: this.#hasFailedJobs(),
      hasMessages: this.#courier() !== undefined,
      isRoom: this.#isRoom(),
      isEmpty: await this.#isEmpty(),
    };
  }

  async #isEmpty(): Promise<boolean> {
    const { rows } = this.#core;
    if (this.#raw.startError() !== undefined) return false;
    if (this.#isUntouched()) return true;
    const hasData =
      (await this.#rows.names()) !== undefined ||
      (await rows.getAlarm()) !== null ||
      (await this.keys({})).rows.length > 0 ||
      (rows.hasSqlite && hasTableRows(this.#raw.sqlite().exec));
    return !hasData;
  }

  async #describe(name: string): Promise<Omit<FieldInfo, "name" | "stored">> {
    try {
      const value = await this.#field(name);
      const summary = summaryOf(value);
      if (value instanceof StoredMap) return summary;
      const row = await this.#rows.get(fieldKey(name));
      const bytes = isMarked(row) && "size" in row ? row.size : record(value, [], Infinity);
      return { ...summary, bytes };
    } catch (error) {
      return { type: "unreadable", text: messageOf(error), opens: false };
    }
  }

  /** What storage has of a field, or else its default. Nothing else of the object is ever shown. */
  async #field(name: string): Promise<unknown> {
    if ((await this.#rows.names())?.has(name)) return await this.#rows.field(name);
    const read = this.#raw.fields().get(name);
    if (!read) throw fault("NOT_FOUND", `${this.#core.className} has no field ${name}.`);
    return read();
  }

  async #valueAt(root: Root): Promise<unknown> {
    if ("key" in root) return isLibraryKey(root.key) ? undefined : await this.#rows.get(root.key);
    const { field, entry } = root;
    const value = await this.#field(field);
    if (entry === undefined || !(value instanceof StoredMap)) return value;
    const { value: found } = await this.#rows.entries(field, value, { prefix: entry }).next();
    return found?.find(([key]: [string]) => key === entry)?.[1];
  }

  async children({ root, path, stamps, ...paging }: Input<"children">): Promise<Page<Child>> {
    const rows = this.#rows;
    return await pageOf(rows, await follow(rows, await this.#valueAt(root), path, stamps), paging);
  }

  async entries({ field, after, search = "" }: Input<"entries">): Promise<Page<Keyed>> {
    const map = await this.#field(field);
    if (!(map instanceof StoredMap)) throw fault("NOT_FOUND", `${field} is no longer a HyperMap.`);
    return await firstPage(this.#rows.entries(field, map, { prefix: search, start: after }));
  }

  keys({ after, search = "" }: Paging): Promise<Page<Keyed>> {
    return firstPage(this.#rows.userKeys({ prefix: search, start: after }));
  }

  #tables(): SchemaItem[] {
    const schema = this.#core.rows.hasSqlite ? schemaOf(this.#raw.sqlite().exec) : [];
    return schema.filter((item) => item.kind === "table" && contentsOf(item) !== "none");
  }

  #table(table: string): [Exec, Layout] {
    const item = this.#tables().find(({ name }) => name === table);
    if (!item) throw fault("NOT_FOUND", `There is no table ${table}.`);
    const { exec } = this.#raw.sqlite();
    return [exec, layoutOf(exec, item)];
  }

  rows(input: Input<"rows">): Output<"rows"> {
    return rowsOf(...this.#table(input.table), input);
  }

  cell(input: Input<"cell">): string {
    return wholeCell(...this.#table(input.table), input);
  }

  /** The handle of the plug-in that keeps this field. Importing its class would bundle its subpath. */
  #keeperOf(field: string): unknown {
    const core = this.#core;
    if (!core.rows.isLoaded()) return undefined;
    return core.plugins.find(({ fields }) => fields?.[field])?.handles?.[0];
  }

  #scheduler(): Scheduler | undefined {
    return this.#keeperOf(JOBS) as Scheduler | undefined;
  }

  #courier(): Courier | undefined {
    return this.#keeperOf(OUTBOX) as Courier | undefined;
  }

  #hasFailedJobs(): boolean {
    try {
      return this.jobs({ failed: true }).rows.length > 0;
    } catch {
      // The rest of the object must still be shown. The list of jobs tells what is wrong.
      return false;
    }
  }

  jobs({ after = "0", search, failed = false }: Input<"jobs">): Page<JobInfo> {
    const scheduler = this.#scheduler();
    const range = search ? { failed } : { failed, limit: Number(after) + PAGE_ROWS + 1 };
    const jobs = this.#core.calls
      .read(() => scheduler?.list(range) ?? [])
      .filter(({ name }) => name.toLowerCase().includes(search?.toLowerCase() ?? ""));
    return sliced(jobs, after, (job) => ({
      name: job.name,
      stamp: stampOfJob(job),
      call: callText(job.method, job.args),
      when: preview(job.when, CELL).slice(1, -1),
      next: job.next.getTime(),
      failures: job.failures,
      lastError: job.lastError,
      isStalled: job.status === "stalled",
    }));
  }

  /** A page starts after an id and not at a count, since messages leave while it is read. */
  messages({ after = "0", search = "" }: Paging): Page<MessageInfo> {
    const found = this.#core.calls
      .read(() => this.#courier()?.list() ?? [])
      .filter(({ binding, to, method }) => `${binding} ${to} ${method}`.includes(search));
    const rest = found.filter(({ id }) => id > Number(after));
    const rows = rest.slice(0, PAGE_ROWS).map((message) => ({
      id: message.id,
      receiver: `${message.binding} ${shortened(message.to, CELL)}`,
      call: callText(message.method, message.args),
      sentAt: message.sentAt.getTime(),
      attempts: message.attempts,
      lastError: message.lastError,
      nextAttempt: message.nextAttempt?.getTime(),
    }));
    const next = rest.length > PAGE_ROWS ? `${rows.at(-1)?.id}` : undefined;
    return { rows, next, total: found.length };
  }

  #isRoom(): boolean {
    return this.#core.isInternal("getConnections");
  }

  /** A connection's URL may hold a token, so it is left out. */
  connections({ after = "0", search = "" }: Paging): Page<ConnectionInfo> {
    const room = this.#core.object as { getConnections(): Connection[] };
    const all = this.#isRoom() ? this.#core.calls.read(() => room.getConnections()) : [];
    const found = all.filter(({ id }) => id.includes(search));
    const page = sliced(found, after, ({ id, tags, state, subscriptions }) => ({
      id,
      tags: tags.join(", "),
      state: preview(state, CELL),
      topics: shortened(subscriptions.map(({ topic }) => topic).join(", "), CELL),
    }));
    return { ...page, total: found.length };
  }

  async fieldText({ field }: Input<"fieldText">): Promise<string | null> {
    const value = await this.#field(field);
    if (value instanceof Paged || value instanceof StoredMap) return null;
    return textOf(value);
  }

  async fieldState({ field }: Input<"fieldState">): Promise<FieldState> {
    const isPaged = await this.#isPaged(field);
    return this.#core.calls.read(() => this.#stateOf(field, isPaged));
  }

  async #isPaged(field: string): Promise<boolean> {
    return (await this.#rows.field(field).catch(() => undefined)) instanceof Paged;
  }

  /** It reads memory, which is what a set replaces, and which a running call may have changed. */
  #stateOf(field: string, isPaged: boolean): FieldState {
    const read = this.#raw.fields().get(field);
    if (!read) throw this.#raw.startError() ?? fault("NOT_FOUND", `${field} is no stored field.`);
    try {
      const value = read();
      const { type } = summaryOf(value);
      return { type, text: isPaged ? null : textOf(value), stamp: stampOf(value) };
    } catch {
      // Setting it is the way to mend it.
      return { type: "unreadable", text: null, stamp: "unreadable" };
    }
  }

  async setField({ field, text, stamp }: Input<"setField">): Promise<FieldState | null> {
    const value = parseTyped(text);
    const isPaged = await this.#isPaged(field);
    return await this.#call(() => {
      if (!this.#raw.fields().has(field)) throw fault("NOT_FOUND", `${field} is no stored field.`);
      const now = stamp ? this.#stateOf(field, isPaged) : undefined;
      if (now && now.stamp !== stamp) return now;
      this.#core.calls.perform(["set", field, [value]]);
      return null;
    });
  }

  cancelJob(input: Input<"cancelJob">): Promise<boolean> {
    return this.#changeJob("cancel", input);
  }

  retryJob(input: Input<"retryJob">): Promise<boolean> {
    return this.#changeJob("retry", input);
  }

  async #changeJob(change: "cancel" | "retry", input: Input<"cancelJob">): Promise<boolean> {
    const { name, stamp } = input;
    const scheduler = this.#scheduler();
    // A call would bring an object that was destroyed back with its defaults.
    if (!scheduler || !this.#core.calls.read(() => scheduler.get(name))) return false;
    return await this.#call(() => {
      const job = scheduler.get(name);
      if (job && stamp && stampOfJob(job) !== stamp) {
        const now = `${callText(job.method, job.args)} at ${job.next.toISOString()}`;
        throw fault(
          "BAD_REQUEST",
          `Nothing was changed: ${name} has been set anew, to run ${now}. Close this, and press Refresh.`,
        );
      }
      return scheduler[change](name);
    });
  }

  /** It is no ordinary call, which would bring a sender that was destroyed back with its defaults. */
  async dropMessage({ id }: Input<"dropMessage">): Promise<boolean> {
    const courier = this.#courier();
    let wasWaiting = false;
    await courier?.outcomes.record(() => {
      wasWaiting = courier.drop(id);
    });
    return wasWaiting;
  }

  #call<T>(work: () => T): Promise<T> {
    return this.#core.calls.run({ origin: "outside", admission: "in order", work }) as Promise<T>;
  }
}

function textOf(value: unknown): string {
  return JSON.stringify(JSON.parse(stringify(value)), null, 2);
}

/** A job that repeats, or is being tried again, is the same job at its next time. */
function stampOfJob({ method, args, when, next, failures }: Job): string {
  const isMoving = "every" in when || "cron" in when || failures > 0;
  return stampOf([method, args, when, isMoving || next]);
}

function callText(method: string, args: unknown[]): string {
  return `${method}(${preview(args, CELL).slice(1, -1)})`;
}

async function firstPage(source: AsyncGenerator<[string, unknown][]>): Promise<Page<Keyed>> {
  const rows: Keyed[] = [];
  for await (const some of source) {
    for (const [key, value] of some) {
      if (rows.length === PAGE_ROWS) return { rows, next: key };
      rows.push({ key, ...summaryOf(value) });
    }
  }
  return { rows, next: undefined };
}

function sliced<T, Row>(all: T[], after: string, rowOf: (item: T) => Row): Page<Row> {
  const end = Number(after) + PAGE_ROWS;
  return {
    rows: all.slice(Number(after), end).map(rowOf),
    next: all.length > end ? `${end}` : undefined,
  };
}
