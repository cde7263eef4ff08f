import { LIMITS } from "../limits.js";

/** The limits of a Scheduler. */
export const JOB_LIMITS = Object.freeze({
  /** Characters in a job's name. */
  nameLength: 500,
  /** Characters in a cron expression. */
  cronLength: 500,
  /** One job, with its arguments. */
  jobBytes: LIMITS.entryBytes,
  /** Every job is due before this year, well inside the range of the platform's alarm. */
  endYear: 2150,
  /** Characters of an error's message that a job keeps. */
  errorLength: 500,
  /** The longest wait before a retry. */
  maxBackoffMs: 60 * 60 * 1000,
});
