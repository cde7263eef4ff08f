import type { AnyFunction } from "../object/extension.js";

/** Every key of a `When`. Each form rules out those of the others. */
type Only<Form> = Form & {
  readonly [K in Exclude<"in" | "at" | "every" | "cron" | "tz", keyof Form>]?: never;
};

/**
 * When a job runs: once `in` so many milliseconds or `at` a time, or again and again, `every` so
 * many milliseconds or by a `cron` expression in the time zone `tz` (UTC unless given).
 */
export type When =
  | Only<{ readonly in: number }>
  | Only<{ readonly at: Date }>
  | Only<{ readonly every: number }>
  | Only<{ readonly cron: string; readonly tz?: string | undefined }>;

/** A copy of a job that is waiting or running. */
export interface Job {
  name: string;
  when: When;
  method: string;
  args: unknown[];
  /** When it runs next, or is retried. */
  next: Date;
  /** How many tries of this run have failed. */
  failures: number;
}

/** A list that is written out has a first item, and must hold these names. A `string[]` passes. */
type Names<Name> = readonly Name[] | (readonly string[] & { readonly 0?: never });

export interface SchedulerOptions<Name = string> {
  /** How many times a job that throws is tried again. 5 unless given. */
  readonly retries?: number;
  /** The wait before the first retry, which doubles for each later one. 2,000 unless given. */
  readonly backoffMs?: number;
  /**
   * Methods whose jobs run in one transaction with their completion, so that a crash or a throw
   * leaves none of their changes. No other call runs meanwhile. Needs SQLite storage.
   */
  readonly atomic?: Names<Name & string>;
  /** Hears of a job whose last try has failed, in place of the log. It may be async. */
  readonly onFailure?: (job: Job, error: unknown) => void;
}

export type ArgumentsOf<Method> = Method extends AnyFunction ? Parameters<Method> : never;
