import type { FieldInfo, JobInfo, MessageInfo, Overview } from "../api.js";
import { within } from "./address.js";
import { act, confirmChange } from "./dialog.js";
import { button, bytesText, durationText, h, nameText, problemOf, table, timeText } from "./dom.js";
import { type Named, nearMatches } from "./near.js";
import { pager } from "./pager.js";
import { ask, type Target } from "./server.js";
import { setField } from "./set-field.js";
import { sqlTable } from "./table.js";
import { download, upload } from "./transfer.js";
import { children, keyed, node } from "./tree.js";

/** The page around an object's view. */
export interface Frame {
  /** Shows the object afresh, with this news. */
  reload(news: string): void;
  /** Opens another object of the namespace. */
  pick(object: Named): void;
  tell(text: string): void;
  fail(error: unknown): void;
}

export function labelOf(target: Target): string {
  return "name" in target ? nameText(target.name) : target.id;
}

/** An object gives `every: 90000`, in milliseconds. */
function whenText(when: string): string {
  return when.replace(/^(in|every): ([\d.]+)$/, (_, word, ms) => `${word} ${durationText(+ms)}`);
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

  /** The class and the object, as the title and every dialog name them. */
  get subject(): string {
    return `${this.#overview.className} ${labelOf(this.#target)}`;
  }

  render(): Node[] {
    return [this.#head(), ...(this.#overview.isEmpty ? [this.#noData()] : this.#sections())];
  }

  #noData(): HTMLElement {
    const target = this.#target;
    const near = h("div", { className: "names" });
    const offer = (matches: Named[]): void => {
      const buttons = matches.map((one) => button(nameText(one.key), () => this.#frame.pick(one)));
      if (buttons.length > 0) near.append("Did you mean", ...buttons);
    };
    if ("name" in target) {
      nearMatches(target.namespace, target.name).then(offer, (error) =>
        near.append(problemOf(error)),
      );
    }
    const anyway = button("Show it anyway", () => notice.replaceWith(...this.#sections()));
    const notice = section(
      "No data",
      h("p", {}, `The ${this.subject} holds no data, beyond any that waking it has stored.`),
      near,
      h("div", { className: "names" }, anyway),
    );
    return notice;
  }

  /** A button for an action, which gives its news if it was carried out. */
  #action(text: string, label: string, run: () => Promise<string | false>): HTMLElement {
    const action = async (): Promise<void> => {
      const news = await run();
      if (news) this.#frame.reload(news);
    };
    return button(text, () => act(this.subject, action), `${text} ${label}`);
  }

  #sections(): Node[] {
    const target = this.#target;
    const { tables, hasJobs, hasFailedJobs, hasMessages, isRoom } = this.#overview;
    const keys = keyed(
      target,
      "key",
      (paging) => ask(target, "keys", paging),
      (key) => ({ key }),
    );
    return [
      this.#fields(),
      ...(tables.length > 0
        ? [section("Tables", ...tables.map((one) => sqlTable(target, one)))]
        : []),
      ...(hasJobs ? [this.#jobs()] : []),
      ...(hasFailedJobs ? [this.#failedJobs()] : []),
      ...(hasMessages ? [this.#messages()] : []),
      ...(isRoom ? [this.#connections()] : []),
      section("Your own keys", keys),
    ];
  }

  #head(): HTMLElement {
    const [target, frame] = [this.#target, this.#frame];
    const { className, id, sqlite, migrated, alarm, problem, isEmpty } = this.#overview;
    const facts = [
      sqlite ? "SQLite" : "Key-value storage",
      migrated !== undefined && `migration ${migrated}`,
      alarm !== null && `alarm at ${timeText(alarm)}`,
    ];
    const picker = h("input", { type: "file", hidden: true });
    const importFile = async (): Promise<void> => {
      const file = picker.files?.[0];
      if (file && (await upload(target, this.#overview, file)))
        frame.reload(`Imported ${file.name}.`);
    };
    picker.onchange = async () => {
      await act(this.subject, importFile);
      picker.value = "";
    };
    return h(
      "div",
      { className: "head" },
      h(
        "div",
        {},
        h("h1", { tabIndex: -1 }, className, " ", h("span", {}, labelOf(target))),
        h("p", { className: "quiet" }, facts.filter(Boolean).join(" · ")),
        "name" in target && h("code", { className: "quiet" }, id),
        !isEmpty && problem && h("p", { className: "problem" }, problem),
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
    const place = within("field", field);
    const inside = (): Node =>
      isMap
        ? keyed(
            target,
            place,
            (paging) => ask(target, "entries", { ...paging, field }),
            (entry) => ({ field, entry }),
          )
        : children(target, place, { field });
    const max = this.#overview.fieldLimit;
    return h(
      "div",
      { className: "field" },
      node(place, field, info, inside),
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
      !isMap &&
        this.#action("Set", field, async () => (await setField(target, info)) && `Set ${field}.`),
    );
  }

  #jobs(): HTMLElement {
    const jobs = pager({
      place: "jobs",
      search: "Search by part of a name",
      isAlwaysSearched: true,
      load: (paging) => ask(this.#target, "jobs", paging),
      show: ({ rows }) =>
        table(
          ["name", "runs", "when", "next run", "failures", "last error", ""],
          rows.map((job) => [
            ...[nameText(job.name), job.call, whenText(job.when)],
            job.isStalled ? "once its method is back" : timeText(job.next),
            ...[`${job.failures}`, job.lastError],
            this.#action("Cancel", job.name, () => this.#cancelJob(job)),
          ]),
        ),
    });
    return section("Jobs", jobs);
  }

  #failedJobs(): HTMLElement {
    const jobs = pager({
      place: "failed",
      search: "Search by part of a name",
      isAlwaysSearched: true,
      load: (paging) => ask(this.#target, "jobs", { ...paging, failed: true }),
      show: ({ rows }) =>
        table(
          ["name", "runs", "gave up", "failures", "last error", "", ""],
          rows.map((job) => [
            ...[nameText(job.name), job.call, timeText(job.next), `${job.failures}`, job.lastError],
            this.#action("Retry", job.name, () => this.#retryJob(job)),
            this.#action("Cancel", job.name, () => this.#cancelJob(job)),
          ]),
        ),
    });
    return section("Failed jobs", jobs);
  }

  async #cancelJob({ name, call, stamp }: JobInfo): Promise<string | false> {
    return await confirmChange({
      title: `Cancel the job ${nameText(name)}?`,
      body: [
        h("p", {}, h("code", {}, call)),
        h("p", {}, "It is deleted, and does not run unless the object sets it again."),
      ],
      action: "Cancel the job",
      run: () => ask(this.#target, "cancelJob", { name, stamp }),
      done: `Cancelled ${name}.`,
      gone: `Nothing was cancelled: there was no job ${name} any more.`,
    });
  }

  async #retryJob({ name, call, stamp }: JobInfo): Promise<string | false> {
    return await confirmChange({
      title: `Run the job ${nameText(name)} again?`,
      body: [h("p", {}, h("code", {}, call)), h("p", {}, "It runs now, with all its tries.")],
      action: "Run the job",
      run: () => ask(this.#target, "retryJob", { name, stamp }),
      done: `Set ${name} to run.`,
      gone: `Nothing was run: ${name} is no longer a failed job.`,
    });
  }

  #messages(): HTMLElement {
    const messages = pager({
      place: "messages",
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
              this.#action("Drop", `${call} to ${receiver}`, () => this.#drop(message)),
            ];
          }),
        ),
    });
    return section("Waiting messages", messages);
  }

  async #drop({ id, receiver, call }: MessageInfo): Promise<string | false> {
    return await confirmChange({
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
      run: () => ask(this.#target, "dropMessage", { id }),
      done: `Dropped the message to ${receiver}.`,
      gone: `Nothing was dropped: the message to ${receiver} had already gone.`,
    });
  }

  #connections(): HTMLElement {
    const connections = pager({
      place: "connections",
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
