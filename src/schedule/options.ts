import { checkInteger, fault } from "../error.js";
import type { Extension } from "../object/extension.js";
import { JOB_LIMITS } from "./limits.js";
import type { Job, SchedulerOptions } from "./types.js";

export type Settings = Required<SchedulerOptions>;

const MAX_CONCURRENCY = 100;

export function log({ name, failures, status }: Job, error: unknown): void {
  const what = status === "stalled" ? "cannot run" : `failed on try ${failures}`;
  console.error(`The job ${JSON.stringify(name)} ${what}:`, error);
}

/** The options, with a default for each that is left out. */
export function settingsOf(options: SchedulerOptions): Settings {
  const { retries = 5, backoffMs = 2000, keepFailed = false, onFailure = log } = options;
  const { atomic = [], concurrent = [], concurrency = 4, batchSize = 100 } = options;
  return { retries, backoffMs, keepFailed, onFailure, atomic, concurrent, concurrency, batchSize };
}

/** Call it at the start, when the class's methods are known. */
export function checkSettings(settings: Settings, owner: Extension): void {
  const { retries, atomic } = settings;
  const refuse = (problem: string): never => {
    throw fault("BAD_CONFIG", `The Scheduler's ${problem}.`);
  };
  const checkMethods = (
    key: "atomic" | "concurrent",
    barred: readonly string[],
    why: string,
  ): void => {
    if (!Array.isArray(settings[key])) refuse(`${key} must be an array of methods' names`);
    for (const name of settings[key]) {
      if (barred.includes(name)) refuse(`${key} lists "${name}", which ${why}`);
      if (typeof name === "string" && owner.method(name)) continue;
      refuse(`${key} lists "${name}", which is not a method that a job can run`);
    }
  };
  if (retries !== Infinity) checkInteger("The Scheduler's retries", retries, 0);
  checkInteger("The Scheduler's backoffMs", settings.backoffMs, 1, JOB_LIMITS.maxBackoffMs);
  checkInteger("The Scheduler's concurrency", settings.concurrency, 1, MAX_CONCURRENCY);
  checkInteger("The Scheduler's batchSize", settings.batchSize, 1);
  if (typeof settings.keepFailed !== "boolean") refuse("keepFailed must be true or false");
  if (typeof settings.onFailure !== "function") refuse("onFailure must be a function");
  checkMethods("atomic", ["destroy", "reset"], "cannot run in a transaction");
  if (atomic.length > 0) owner.rows.requireSqlite("An atomic job");
  const why = "is atomic too, and nothing runs beside a transaction";
  checkMethods("concurrent", atomic, why);
  const ofClass = owner.options().atomic;
  const advice = `Have ${owner.className}.options.atomic list only other methods`;
  checkMethods("concurrent", ofClass === true ? settings.concurrent : ofClass, `${why}. ${advice}`);
}
