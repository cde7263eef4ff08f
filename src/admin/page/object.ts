import type { FieldInfo, MessageInfo, Overview } from "../api.js";
import { confirmThen } from "./dialog.js";
import { button, bytesText, h, table, timeText } from "./dom.js";
import { pager } from "./pager.js";
import { ask, type Target } from "./server.js";
import { download, upload } from "./transfer.js";
import { children, folder, keyed, node } from "./tree.js";

/** The page around an object's view. */
export interface Frame {
  /** Shows the object afresh, with this news. */
  reload(news: string): void;
  tell(text: string): void;
  fail(error: unknown): void;
}

function section(title: string, ...inside: (Node | string)[]): HTMLElement {
  return h("section", { ariaLabel: title }, h("h2", {}, title), ...inside);
}

/** All that the page shows of one object. */
export class ObjectView {
  readonly #target: Target;
  readonly #overview: Overview;
  readonly #frame: Frame;

  constructor(target: Target, overview: Overview, frame: Frame) {
    this.#target = target;
    this.#overview = overview;
    this.#frame = frame;
  }

  render(): Node[] {
    const target = this.#target;
    const { tables, hasJobs, hasFailedJobs, hasMessages, isRoom } = this.#overview;
    const keys = keyed(
      target,
      (paging) => ask(target, "keys", paging),
      (key) => ({ key }),
    );
    return [
      this.#head(),
      this.#fields(),
      ...(tables.length > 0 ? [section("Tables", ...tables.map((one) => this.#table(one)))] : []),
      ...(hasJobs ? [this.#jobs()] : []),
      ...(hasFailedJobs ? [this.#failedJobs()] : []),
      ...(hasMessages ? [this.#messages()] : []),
      ...(isRoom ? [this.#connections()] : []),
      section("Your own keys", keys),
    ];
  }

  #head(): HTMLElement {
    const [target, frame] = [this.#target, this.#frame];
    const { className, id, sqlite, migrated, alarm, problem } = this.#overview;
    const facts = [
      sqlite ? "SQLite" : "Key-value storage",
      migrated !== undefined && `migration ${migrated}`,
      alarm !== null && `alarm at ${timeText(alarm)}`,
    ];
    const picker = h("input", { type: "file", hidden: true });
    picker.onchange = async () => {
      const file = picker.files?.[0];
      if (file && (await upload(target, this.#overview, file)))
        frame.reload(`Imported ${file.name}.`);
      picker.value = "";
    };
    return h(
      "div",
      { className: "head" },
      h(
        "div",
        {},
        h(
          "h1",
          { tabIndex: -1 },
          className,
          " ",
          h("span", {}, "name" in target ? target.name : ""),
        ),
        h("p", { className: "quiet" }, facts.filter(Boolean).join(" · ")),
        h("code", { className: "quiet" }, id),
        problem && h("p", { className: "problem" }, problem),
      ),
      button("Refresh", () => frame.reload("")),
      button("Export", () => download(target, frame.tell).catch(frame.fail)),
      sqlite && button("Import…", () => picker.click()),
      picker,
    );
  }

  #fields(): HTMLElement {
    const { fields, fieldLimit } = this.#overview;
    const used = fields.reduce((sum, { bytes = 0 }) => sum + bytes, 0);
    const usage = `${bytesText(used)} of ${bytesText(fieldLimit)} in plain fields`;
    return section(
      "Fields",
      h("p", { className: "quiet usage" }, usage),
      ...fields.map((one) => this.#field(one)),
    );
  }

  #field(info: FieldInfo): HTMLElement {
    const target = this.#target;
    const { name: field, bytes, stored } = info;
    const isMap = info.type === "HyperMap";
    const inside = (): Node =>
      isMap
        ? keyed(
            target,
            (paging) => ask(target, "entries", { ...paging, field }),
            (entry) => ({ field, entry }),
          )
        : children(target, { field });
    const max = this.#overview.fieldLimit;
    return h(
      "div",
      { className: "field" },
      node(field, info, inside),
      h(
        "span",
        { className: "size quiet" },
        stored ? bytes !== undefined && bytesText(bytes) : "default",
        bytes !== undefined &&
          h("meter", {
            value: bytes,
            max,
            high: max * 0.75,
            optimum: 0,
            ariaLabel: `${field} against the limit`,
          }),
      ),
      !isMap && button("Set", () => this.#edit(field).catch(this.#frame.fail), `Set ${field}`),
    );
  }

  async #edit(field: string): Promise<void> {
    const target = this.#target;
    const old = await ask(target, "fieldText", { field }).catch(() => null);
    const placeholder =
      "The value is too large to show, or cannot be read. Type the whole new one.";
    const box = h("textarea", {
      value: old ?? "",
      placeholder,
      rows: 12,
      spellcheck: false,
      ariaLabel: "New value",
    });
    const examples =
      '{"$Date": "2030-01-31T09:00:00Z"}  {"$BigInt": "12"}  {"$Set": [1]}  {"$Map": [["a", 1]]}';
    const isDone = await confirmThen({
      title: `Replace ${field}?`,
      body: [
        box,
        h("p", { className: "quiet" }, "Write JSON. For other types: ", h("code", {}, examples)),
      ],
      action: "Replace the value",
      run: () => ask(target, "setField", { field, text: box.value }),
    });
    if (isDone) this.#frame.reload(`Set ${field}.`);
  }

  #table({ name, sql }: Overview["tables"][number]): HTMLElement {
    return folder(
      [h("b", {}, name), h("code", { className: "quiet", title: sql }, sql.replace(/\s+/g, " "))],
      () =>
        pager({
          search: "Search by primary key",
          load: (paging) => ask(this.#target, "rows", { ...paging, table: name }),
          show: ({ columns, rows }) => table(columns, rows),
        }),
    );
  }

  #jobs(): HTMLElement {
    const jobs = pager({
      search: "Find a job by its name",
      load: (paging) => ask(this.#target, "jobs", paging),
      show: ({ rows }) =>
        table(
          ["name", "runs", "when", "next run", "failures", "last error", ""],
          rows.map(({ name, call, when, next, failures, lastError, isStalled }) => [
            ...[name, call, when, isStalled ? "once its method is back" : timeText(next)],
            ...[`${failures}`, lastError],
            button("Cancel", () => this.#cancelJob(name), `Cancel ${name}`),
          ]),
        ),
    });
    return section("Jobs", jobs);
  }

  #failedJobs(): HTMLElement {
    const jobs = pager({
      search: "Find a failed job by its name",
      load: (paging) => ask(this.#target, "jobs", { ...paging, failed: true }),
      show: ({ rows }) =>
        table(
          ["name", "runs", "gave up", "failures", "last error", "", ""],
          rows.map(({ name, call, next, failures, lastError }) => [
            ...[name, call, timeText(next), `${failures}`, lastError],
            button("Retry", () => this.#retryJob(name), `Retry ${name}`),
            button("Cancel", () => this.#cancelJob(name), `Cancel ${name}`),
          ]),
        ),
    });
    return section("Failed jobs", jobs);
  }

  async #cancelJob(name: string): Promise<void> {
    const isDone = await confirmThen({
      title: `Cancel the job ${name}?`,
      body: [h("p", {}, "It is deleted, and does not run unless the object sets it again.")],
      action: "Cancel the job",
      run: () => ask(this.#target, "cancelJob", { name }),
    });
    if (isDone) this.#frame.reload(`Cancelled ${name}.`);
  }

  async #retryJob(name: string): Promise<void> {
    let wasFailed = false;
    const isDone = await confirmThen({
      title: `Run the job ${name} again?`,
      body: [h("p", {}, "It runs now, with all its tries.")],
      action: "Run the job",
      run: async () => {
        wasFailed = await ask(this.#target, "retryJob", { name });
      },
    });
    if (isDone)
      this.#frame.reload(wasFailed ? `Set ${name} to run.` : `${name} is no longer a failed job.`);
  }

  #messages(): HTMLElement {
    const messages = pager({
      search: "Search by receiver or method",
      load: (paging) => ask(this.#target, "messages", paging),
      show: ({ rows }) =>
        table(
          ["to", "runs", "sent", "attempts", "last error", "next attempt", ""],
          rows.map((message) => {
            const { receiver, call, sentAt, attempts, lastError, nextAttempt } = message;
            return [
              ...[receiver, call, timeText(sentAt), `${attempts}`, lastError],
              nextAttempt !== undefined && timeText(nextAttempt),
              button("Drop", () => this.#drop(message), `Drop ${call} to ${receiver}`),
            ];
          }),
        ),
    });
    return section("Waiting messages", messages);
  }

  async #drop({ id, receiver, call }: MessageInfo): Promise<void> {
    let wasWaiting = false;
    const isDone = await confirmThen({
      title: `Drop the message to ${receiver}?`,
      body: [
        h("p", {}, h("code", {}, call)),
        h(
          "p",
          {},
          "It is not sent again, and its reply does not run. It may have applied already, if an answer was lost.",
        ),
      ],
      action: "Drop the message",
      run: async () => {
        wasWaiting = await ask(this.#target, "dropMessage", { id });
      },
    });
    if (!isDone) return;
    this.#frame.reload(
      wasWaiting
        ? `Dropped the message to ${receiver}.`
        : `Nothing was dropped: the message to ${receiver} had already gone.`,
    );
  }

  #connections(): HTMLElement {
    const connections = pager({
      search: "Search by id",
      load: (paging) => ask(this.#target, "connections", paging),
      show: ({ rows }) =>
        table(
          ["id", "tags", "state", "topics"],
          rows.map(({ id, tags, state, topics }) => [id, tags, state, topics]),
        ),
    });
    return section("Connections", connections);
  }
}
