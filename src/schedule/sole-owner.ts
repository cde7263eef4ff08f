import { DurableObject } from "cloudflare:workers";
import { fault } from "../error.js";
import type { Extension } from "../object/extension.js";

/** Marks the base class's `alarm`. Unlike its identity, a mark shows through a tracing Proxy. */
const RUNS_JOBS = Symbol("runs jobs");

/** Call it before the constructor ends, which is when tracing tools wrap the handlers. */
export function markBaseAlarm(object: object): void {
  let base = object;
  while (Object.getPrototypeOf(base) !== DurableObject.prototype)
    base = Object.getPrototypeOf(base);
  Reflect.set(Reflect.get(base, "alarm"), RUNS_JOBS, true);
}

/** Throws if anything but one Scheduler expects to get the object's alarm. */
export function checkSoleOwner({ object, plugins, className }: Extension): void {
  if (plugins.filter((plugin) => plugin.alarm).length > 1) {
    throw fault("BAD_CONFIG", `${className} has two Schedulers and one alarm. Keep one of them.`);
  }
  if (RUNS_JOBS in Object(Reflect.get(object, "alarm"))) return;
  throw fault(
    "BAD_CONFIG",
    `${className} has both a Scheduler and its own alarm(), and they would cancel each other. Rename alarm(), and use a job to run it.`,
  );
}
