import { timeInKey } from "../format/jobs.js";
import { checkEnd, NO_HEADER, objectOn, Splitter, textOf, Unreadable } from "../format/text.js";

const JOBS = "__hyper:jobs";

/** How many jobs are kept by name. Of the others, only the time is. */
const NAMED_JOBS = 20;

export type Kind = "fields" | "items" | "entries" | "rows" | "keys" | "jobs" | "messages";

/** A job, or the class's own alarm. */
export interface Work {
  name: string;
  method: string;
  at: number;
  repeats: boolean;
}

type Line = Record<string, unknown>;

/** What an export holds. It takes one line at a time, and keeps none but the first. */
export class Survey {
  header: Line = {};
  readonly counts: Record<Kind, number> = {
    fields: 0,
    items: 0,
    entries: 0,
    rows: 0,
    keys: 0,
    jobs: 0,
    messages: 0,
  };
  /** False if the reading stopped early, so that each count is a lower bound. */
  isWhole = false;
  readonly #times: number[] = [];
  readonly #soonest: Work[] = [];
  #alarm: Line | undefined;
  /** The kinds of the large values that are open, outermost first. */
  readonly #open: unknown[] = [];
  /** In a large Map, the key whose value comes next. */
  #key: [unknown] | undefined;

  /** Throws unless the stream is a whole export. The object checks the checksum. */
  static async of(chunks: AsyncIterable<Uint8Array>, enoughCharacters = Infinity): Promise<Survey> {
    const [survey, splitter] = [new Survey(), new Splitter()];
    let last: Line | undefined;
    let [count, characters] = [0, 0];
    for await (const text of textOf(chunks)) {
      for (const json of splitter.push(text)) {
        last = objectOn(json);
        if (count++ > 0) survey.#add(last);
        else if (last.type === "hyper-durable") survey.header = last;
        else throw new Unreadable(NO_HEADER);
      }
      characters += text.length;
      if (characters > enoughCharacters) return survey;
    }
    checkEnd(last, count - 1);
    // An alarm beside jobs is theirs, unless it says otherwise.
    const alarm = survey.#alarm;
    if (alarm && (alarm.own === true || survey.counts.jobs === 0)) {
      const at = Date.parse(`${alarm.at}`);
      survey.#addWork({ name: "The alarm", method: "alarm", at, repeats: false });
    }
    survey.isWhole = true;
    return survey;
  }

  /** How much would run at once if it were imported now, and the earliest of that. */
  overdue(): { count: number; earliest: Work[] } {
    const now = Date.now();
    const count = this.#times.reduce((sum, time) => sum + Number(time <= now), 0);
    return { count, earliest: this.#soonest.slice(0, count) };
  }

  #add(line: Line): void {
    const { type, field, value } = line;
    const { counts } = this;
    const isJobs = field === JOBS;
    const startsField = type === "field" || type === "map" || (type === "open" && !this.#open[0]);
    if (startsField && !isJobs) counts.fields++;
    if (type === "field") {
      const { $Map, $Set } = Object(value);
      const items = $Map ?? $Set ?? value;
      if (!Array.isArray(items)) return;
      if (!isJobs) counts.items += items.length;
      else for (const pair of items) this.#addJob(pair?.[0], pair?.[1]);
    } else if (type === "open") {
      if (this.#open.length === 1) this.#addItem(undefined, isJobs);
      this.#open.push(line.kind);
    } else if (type === "items" && this.#open.length === 1 && Array.isArray(line.items)) {
      for (const item of line.items) this.#addItem(item, isJobs);
    } else if (type === "entry" && isJobs) this.#addJob(line.key, value);
    else if (type === "close") this.#open.pop();
    else if (type === "alarm") this.#alarm = line;
    else if (type === "entry") counts.entries++;
    else if (type === "row") counts.rows++;
    else if (type === "key") counts.keys++;
    else if (type === "message") counts.messages++;
  }

  /** An item at the top of a large field. A Map's are each key, then its value. */
  #addItem(item: unknown, isJobs: boolean): void {
    const [kind] = this.#open;
    if (kind === "Array" || kind === "Set") this.counts.items++;
    if (kind !== "Map") return;
    if (this.#key && isJobs) this.#addJob(this.#key[0], item);
    else if (this.#key) this.counts.items++;
    this.#key = this.#key ? undefined : [item];
  }

  #addJob(key: unknown, record: unknown): void {
    if (`${key}`.startsWith("failed:")) this.counts.jobs++;
    const at = timeInKey(`${key}`);
    if (at === undefined) return;
    const { name = "A job too large to show", method = "", when } = Object(record);
    const repeats = (when?.every ?? when?.cron) !== undefined;
    this.counts.jobs++;
    this.#addWork({ name: `${name}`, method: `${method}`, at, repeats });
  }

  #addWork(work: Work): void {
    this.#times.push(work.at);
    this.#soonest.push(work);
    this.#soonest.sort((a, b) => a.at - b.at).splice(NAMED_JOBS);
  }
}
