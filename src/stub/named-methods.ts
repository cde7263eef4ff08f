import { HyperError } from "../error.js";
import { type Step, stepsOf } from "../protocol.js";

// `setX(value)` sets the field `x` of an object that has no such method. During a deploy that can be
// an object with older code, so a stub that knows the name as a method sends `method` and not
// `call`. The first release has no such operation, and is asked about each name instead.

/** The step that calls `name`. */
export function callStep(name: string, args: unknown[], isMethod: (name: string) => boolean): Step {
  const looksLikeSetter = args.length === 1 && /^set\P{Ll}/u.test(name);
  return [looksLikeSetter && isMethod(name) ? "method" : "call", name, args];
}

export function namesMethod(step: Step): boolean {
  return step[0] === "method" || (step[0] === "batch" && stepsOf(step).some(namesMethod));
}

export function isUnknownOperation(error: unknown, op: string): boolean {
  const refusal = `Unknown operation ${op}: use "get", "set" or "call"`;
  return error instanceof HyperError && error.code === "BAD_REQUEST" && error.message === refusal;
}

/** `step` as the first release takes it. Throws unless its methods exist there. */
export async function asPlainCall(
  step: Step,
  read: (step: Step) => Promise<unknown>,
): Promise<Step> {
  for (const [, name] of stepsOf(step).filter(namesMethod)) {
    await read(["get", name, []]).catch((error: HyperError) => {
      if (error.code !== "NOT_A_FIELD") throw error;
    });
  }
  const plain = ([op, key, args]: Step): Step => [op === "method" ? "call" : op, key, args];
  return step[0] === "batch" ? ["batch", step[1], stepsOf(step).map(plain)] : plain(step);
}
