import { fault } from "../error.js";
import type { Extension } from "../object/extension.js";

/** Throws if anything but one Scheduler expects to get the object's alarm. */
export function checkSoleOwner(owner: Extension): void {
  const { plugins, className } = owner;
  if (plugins.filter((plugin) => plugin.alarm).length > 1) {
    throw fault("BAD_CONFIG", `${className} has two Schedulers and one alarm. Keep one of them.`);
  }
  if (owner.libraryGetsAlarm()) return;
  throw fault(
    "BAD_CONFIG",
    `${className} has both a Scheduler and its own alarm(), and they would cancel each other. Rename alarm(), and use a job to run it.`,
  );
}
