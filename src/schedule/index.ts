export { JOB_LIMITS } from "./limits.js";
export { Scheduler } from "./scheduler.js";
export type { Job, SchedulerOptions, When } from "./types.js";
