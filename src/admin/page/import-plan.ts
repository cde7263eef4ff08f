import type { Overview } from "../api.js";
import { h, nameText, table, timeText } from "./dom.js";
import type { Preview } from "./preview.js";
import type { Kind, Survey } from "./survey.js";

const LABELS: Record<Kind, string> = {
  fields: "fields",
  items: "items in lists, Sets and Maps",
  entries: "HyperMap entries",
  rows: "table rows",
  keys: "own keys",
  jobs: "jobs",
  messages: "waiting messages",
};

const KINDS = Object.keys(LABELS) as Kind[];

const CHOICES: [label: string, query: Record<string, string>][] = [
  ["Postpone by a day", { overdueJobs: "postpone" }],
  ["Drop. A job that repeats goes on with its next time", { overdueJobs: "drop" }],
  ["Run at once", { overdueJobs: "run" }],
];

function countText(survey: Survey | undefined, kind: Kind): string {
  if (!survey) return "unknown";
  return `${survey.counts[kind].toLocaleString()}${survey.isWhole ? "" : " or more"}`;
}

/** Signs that this is the wrong file. */
function doubtsAbout({ file, present }: Preview, object: Overview): string[] {
  const { className } = object;
  const doubts: string[] = [];
  if (file.header.class !== className) {
    doubts.push(
      `The file is of the class ${file.header.class}, and this object is a ${className}.`,
    );
  }
  // Jobs and messages come and go. An export of a mistyped name may have those, and its defaults.
  const data = KINDS.filter((kind) => kind !== "jobs" && kind !== "messages");
  const lacking = data.filter((kind) => file.counts[kind] === 0);
  const lost = lacking.filter((kind) => present?.counts[kind]);
  const isEmpty = lacking.length === data.length;
  const hasOnlyFields = data.every((kind) => kind === "fields" || lacking.includes(kind));
  const losesJobs = file.counts.jobs === 0 && present?.counts.jobs !== 0;
  if (isEmpty && (lost.length > 0 || losesJobs || !present?.isWhole)) {
    doubts.push("The file holds no data, so this empties the object.");
  } else if (lost.length > 0) {
    const what = lost.map((kind) => LABELS[kind]).join(" and no ");
    doubts.push(`The file has no ${what}, so the object loses all that it has of those.`);
  } else if (hasOnlyFields && file.header.id !== object.id && !object.isEmpty) {
    doubts.push("The file is of another object, and has only fields, which may be its defaults.");
  }
  return doubts;
}

/** What an import will do, and what the operator must answer before it does. */
export class ImportPlan {
  readonly nodes: HTMLElement[];
  readonly #file: Survey;
  readonly #overdue = h("div");
  readonly #secondYes: HTMLInputElement | undefined;
  #overdueShown = 0;
  #choice: Record<string, string> | undefined;

  constructor(preview: Preview, object: Overview, name: string) {
    const { className, id } = object;
    const { file, present } = preview;
    const { header } = file;
    const doubts = doubtsAbout(preview, object);
    const secondYes = doubts.length > 0 ? h("input", { type: "checkbox" }) : undefined;
    const kinds = KINDS.filter((kind) => file.counts[kind] || present?.counts[kind]);
    const at = Date.parse(`${header.at}`);
    const notes = [
      `It replaces all the data of the ${className} ${name}, which then restarts.`,
      header.id !== id &&
        "The file is of another object. Names and ids in its data stay as they are.",
      !present && "The object could not be exported, so what it has is unknown.",
      file.counts.messages > 0 &&
        "The file's waiting messages are delivered at once. None applies twice.",
    ];
    this.#file = file;
    this.#secondYes = secondYes;
    this.nodes = [
      table(
        ["", "the file", "this object"],
        [
          ["class", `${header.class}`, className],
          ["object", nameText(`${header.name ?? header.id}`), name],
          ["date", Number.isNaN(at) ? "unknown" : timeText(at), "now"],
          ...kinds.map((kind) => [LABELS[kind], countText(file, kind), countText(present, kind)]),
        ],
      ),
      h("p", {}, notes.filter(Boolean).join(" ")),
      this.#overdue,
      ...doubts.map((doubt) => h("p", { className: "problem" }, doubt)),
      ...(secondYes ? [h("p", {}, h("label", {}, secondYes, " Yes, import it all the same"))] : []),
    ];
    this.#showOverdue();
  }

  /** The import's options. Throws while a question is open. */
  answers(): Record<string, string> {
    if (this.#showOverdue()) {
      throw new Error("A job has come due since the list was made. Check it, and confirm again.");
    }
    if (this.#overdueShown > 0 && !this.#choice) {
      throw new Error("Choose what happens to the overdue jobs.");
    }
    if (this.#secondYes?.checked === false) {
      throw new Error('Tick "Yes, import it all the same" if this is the right file.');
    }
    return this.#choice ?? {};
  }

  /** Gives whether the list has changed. */
  #showOverdue(): boolean {
    const { count, earliest } = this.#file.overdue();
    if (count === this.#overdueShown) return false;
    this.#overdueShown = count;
    const choices = CHOICES.map(([label, query]) => {
      const onchange = (): void => {
        this.#choice = query;
      };
      const checked = this.#choice === query;
      const radio = h("input", { type: "radio", name: "overdue", checked, onchange });
      return h("p", {}, h("label", {}, radio, ` ${label}`));
    });
    const unlisted = count - earliest.length;
    this.#overdue.replaceChildren(
      h(
        "section",
        { ariaLabel: "Overdue jobs" },
        h("h2", {}, "Overdue jobs"),
        table(
          ["name", "runs", "was due", "repeats"],
          earliest.map((job) => [
            nameText(job.name),
            job.method,
            timeText(job.at),
            job.repeats ? "yes" : "no",
          ]),
        ),
        unlisted > 0 && h("p", {}, `And ${unlisted.toLocaleString()} more.`),
        ...choices,
      ),
    );
    return true;
  }
}
