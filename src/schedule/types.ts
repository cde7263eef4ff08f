import type { AnyFunction, MethodName } from "../object/extension.js";

/** Every key of a `When`. Each form rules out those of the others. */
type Only<Form> = Form & {
  readonly [K in Exclude<"in" | "at" | "every" | "cron" | "tz", keyof Form>]?: never;
};

/**
 * When a job runs: once `in` so many milliseconds or `at` a time, or again and again, `every` so
 * many milliseconds or by a `cron` expression in the time zone `tz` (UTC unless given).
 *
 * A time that has passed runs at once. `every` counts from when the job was set, so a late run causes
 * no drift. An expression has five fields, six with seconds first, or a name such as `@daily`.
 */
export type When =
  | Only<{ readonly in: number }>
  | Only<{ readonly at: Date }>
  | Only<{ readonly every: number }>
  | Only<{ readonly cron: string; readonly tz?: string | undefined }>;

/**
 * A copy of a job. `Job<Shop>` is a union by the methods of that class, so `method` narrows `args`,
 * and both can be given to `set`. Plain `Job` has any method. Where `onFailure` takes a `Job<Shop>`, give
 * the field the type `Scheduler<Shop>`, or the class's type would depend on itself.
 */
export type Job<Owner = unknown> = unknown extends Owner
  ? JobOf<string, unknown[]>
  : { [Name in MethodName<Owner>]: JobOf<Name, ArgumentsOf<Owner[Name]>> }[MethodName<Owner>];

/** A job of one method. */
export interface JobOf<Method, Args> {
  name: string;
  when: When;
  method: Method;
  args: Args;
  /** When it runs next, or is retried. */
  next: Date;
  /** How many tries of this run have failed. */
  failures: number;
  /** The message of the last of those failures. */
  lastError?: string;
  /** Why it does not run: it has given up and is kept, or the class lacks its method. */
  status?: "failed" | "stalled";
}

/** A list that is written out has a first item, and must hold these names. A `string[]` passes. */
type Names<Name> = readonly Name[] | (readonly string[] & { readonly 0?: never });

export interface SchedulerOptions<Name = string> {
  /** How many times a job that throws is tried again, which may be `Infinity`. 5 unless given. */
  readonly retries?: number;
  /** The wait before the first retry, which doubles for each later one. 2,000 unless given. */
  readonly backoffMs?: number;
  /**
   * Methods whose jobs run in one transaction with their completion, so that a crash or a throw
   * leaves none of their changes. No other call runs meanwhile. Needs SQLite storage.
   */
  readonly atomic?: Names<Name & string>;
  /**
   * Methods whose jobs run beside the others, so that their waits delay no other job. Each run writes
   * its record once more, or twice if it waits for a place. After 15 minutes it counts as cut off.
   */
  readonly concurrent?: Names<Name & string>;
  /** How many of those run at a time. 4 unless given. */
  readonly concurrency?: number;
  /** How many jobs one alarm starts. They share that event's platform limits. 100 unless given. */
  readonly batchSize?: number;
  /** Keeps a job that has given up, for `list({ failed: true })` and `retry`, unless it repeats. */
  readonly keepFailed?: boolean;
  /**
   * Hears of a job whose last try has failed, or whose method is missing, in place of the log. It may
   * be async, and may declare its job as `Job<YourClass>`. Its changes are stored. A job that throws after
   * it was cancelled or set for another time comes here at once, and one whose object was reset during
   * its last try comes with `PLATFORM`.
   */
  onFailure?(job: Job, error: unknown): void;
}

export type ArgumentsOf<Method> = Method extends AnyFunction ? Parameters<Method> : never;
