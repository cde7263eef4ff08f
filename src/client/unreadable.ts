import { fault, type HyperError, messageOf } from "../error.js";

/**
 * Any client can put a value in a room that this one cannot build: an instance of a class that is
 * not registered here, or of a built-in that this browser lacks. It fails only what holds it.
 */
export function unreadable(what: string, error: unknown): HyperError {
  return fault("UNKNOWN_CLASS", `${what}: ${messageOf(error)}.`, { cause: error });
}
