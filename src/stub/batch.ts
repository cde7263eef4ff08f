import { fault } from "../error.js";
import type { Step } from "../protocol.js";
import { callStep } from "./named-methods.js";
import { storageSurface, surface } from "./surface.js";

/** The steps that the callback of `$batch` returns. Nothing is sent while it runs. */
export function recordBatch(
  build: (batch: unknown) => unknown,
  isMethod: (name: string) => boolean,
): Step[] {
  if (typeof build !== "function")
    throw fault("BAD_REQUEST", "$batch takes a callback: (b) => [b.name].");
  const steps = new Map<unknown, Step>();
  const unreturned = new Set<unknown>();
  const token = (step: Step): object => {
    const made = {};
    steps.set(made, step);
    unreturned.add(made);
    return made;
  };
  const tokens = build(
    surface({
      member(name) {
        if (name === "$storage") return storageSurface(token);
        const member = (...args: unknown[]): object => {
          if (args.some((arg) => steps.has(arg))) throw misuse("take another step as an argument");
          return token(callStep(name, args, isMethod));
        };
        steps.set(member, ["get", name, []]);
        return member;
      },
    }),
  );
  if (!Array.isArray(tokens) || !tokens.every((one) => steps.has(one))) {
    throw fault("BAD_REQUEST", "The callback of $batch must return an array of its own steps.");
  }
  for (const one of tokens) {
    if (!unreturned.delete(one) && typeof one !== "function") throw misuse("be returned twice");
  }
  if (unreturned.size > 0) throw misuse("be left out of the returned array");
  return tokens.map((one) => steps.get(one) as Step);
}

function misuse(what: string): Error {
  return fault("BAD_REQUEST", `A step of a batch cannot ${what}.`);
}
