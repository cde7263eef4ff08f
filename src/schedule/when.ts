import { Cron } from "croner";
import { fault, type HyperError, messageOf } from "../error.js";
import { JOB_LIMITS } from "./limits.js";
import type { When } from "./types.js";

const END = Date.UTC(JOB_LIMITS.endYear, 0);

/** An error about the job that is being set. */
export function refusal(name: string, problem: string, cause?: unknown): HyperError {
  const message = `Cannot set the job ${JSON.stringify(name)}: ${problem}.`;
  return fault("BAD_REQUEST", message, cause === undefined ? {} : { cause });
}

const isText = (value: unknown): boolean =>
  typeof value === "string" && value !== "" && value.length <= JOB_LIMITS.cronLength;

const isAtLeast = (min: number) => (value: unknown) =>
  Number.isFinite(value) && (value as number) >= min;

/** What each key of a `When` takes. */
const KEYS: Record<string, [isValid: (value: unknown) => boolean, expected: string]> = {
  in: [isAtLeast(0), "a number of milliseconds, 0 or more"],
  at: [(value) => value instanceof Date && !Number.isNaN(value.getTime()), "a valid Date"],
  every: [isAtLeast(1), "a number of milliseconds, 1 or more"],
  cron: [isText, `an expression such as "0 3 * * *", within ${JOB_LIMITS.cronLength} characters`],
  tz: [isText, 'a time zone such as "Europe/Paris"'],
};

const FORMS = ["in", "at", "every", "cron", "cron,tz"];

/** `when` without its undefined keys. Throws unless it has one of the four forms. */
export function checkWhen(name: string, when: unknown): When {
  const given = Object.entries(typeof when === "object" ? (when ?? {}) : {}).filter(
    ([, value]) => value !== undefined,
  );
  const keys = given.map(([key]) => key).sort();
  if (!FORMS.includes(keys.join())) {
    const found = keys.length > 0 ? `, not { ${keys.join(", ")} }` : "";
    throw refusal(name, `give { in: ms }, { at: Date }, { every: ms } or { cron, tz }${found}`);
  }
  for (const [key, value] of given) {
    const [isValid, expected] = KEYS[key] ?? [];
    if (!isValid?.(value)) throw refusal(name, `\`${key}\` must be ${expected}`);
  }
  return Object.fromEntries(given) as When;
}

/** Whether both repeat, and on the same schedule. */
export function repeatAlike(a: When, b: When): boolean {
  const repeats = a.every !== undefined || a.cron !== undefined;
  const sameZone = (a.tz ?? "UTC") === (b.tz ?? "UTC");
  return repeats && a.every === b.every && a.cron === b.cron && sameZone;
}

/** The runtime takes each of these for a zone far from the one that most people mean by it. */
const MISREAD_ZONES = /^(ACT|ART|AST|BST|ECT|MIT|NST|SST)$/i;

function checkZone(name: string, tz: string): void {
  const advice = 'Use a name such as "Europe/Paris"';
  let zone: string;
  try {
    zone = new Intl.DateTimeFormat("en", { timeZone: tz }).resolvedOptions().timeZone;
  } catch (error) {
    throw refusal(name, `${JSON.stringify(tz)} is not a time zone. ${advice}`, error);
  }
  if (!MISREAD_ZONES.test(tz)) return;
  throw refusal(name, `"${tz}" has several meanings, and would be taken for ${zone}. ${advice}`);
}

/** When a job that is set now is due. Throws if it never would be. */
export function firstTime(name: string, when: When): number {
  const now = Date.now();
  let time: number | undefined;
  if (when.tz !== undefined) checkZone(name, when.tz);
  try {
    time = when.in === undefined ? (when.at?.getTime() ?? nextTime(when, now)) : now + when.in;
  } catch (error) {
    const problem = messageOf(error).replace(/^Cron\w*: |\.$/g, "");
    throw refusal(name, `${JSON.stringify(when.cron)} is not a cron expression: ${problem}`, error);
  }
  if (time !== undefined && time < END) return Math.max(0, time);
  throw refusal(name, `it would not run before the year ${JOB_LIMITS.endYear}. Check its time`);
}

/** The repeat that follows the one at `due`, passing over those that were missed. */
export function nextTime({ every, cron, tz = "UTC" }: When, due: number): number | undefined {
  const now = Math.max(due, Date.now());
  let time: number | undefined;
  if (every !== undefined) time = due + every * (Math.floor((now - due) / every) + 1);
  else if (cron !== undefined) {
    // croner would take it for a date.
    if (cron.includes(":")) {
      throw new Error('write 9:00 each day as "0 9 * * *", while a date goes in { at }');
    }
    // With no callback, croner starts no timer.
    const schedule = new Cron(cron, { timezone: tz, fixedTimeRule: "no-wildcard" });
    if (schedule.getOnce()) throw new Error("it is a date, which goes in { at }");
    time = schedule.nextRun(new Date(now))?.getTime();
  }
  return time !== undefined && time < END ? time : undefined;
}
