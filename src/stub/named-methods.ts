import type { Step } from "../protocol.js";

/** Whether the stub's class is known to have a method of this name. */
export type IsMethod = (name: string) => boolean;

const SETTER = /^set\P{Ll}/u;

/**
 * The step that calls `name`. On an object that has no method `setX`, calling it sets the field
 * `x`. During a deploy that can be an object whose class lacks the method as yet, so a stub that
 * knows the name as a method sends `method`, which never sets a field.
 */
export function callStep(name: string, args: unknown[], isMethod: IsMethod): Step {
  const looksLikeSetter = args.length === 1 && name.startsWith("set") && SETTER.test(name);
  return [looksLikeSetter && isMethod(name) ? "method" : "call", name, args];
}
