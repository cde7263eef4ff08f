export { JOB_LIMITS } from "./limits.js";
export { Scheduler } from "./scheduler.js";
export type { Job, JobOf, SchedulerOptions, When } from "./types.js";
