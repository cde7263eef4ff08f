import type { Step } from "../../protocol.js";
import { isObject, kindOf, OBJECT, Piece } from "../../values/kinds.js";

/** A digest that two calls share only if they ask for the same thing. */
export async function fingerprint(step: Step): Promise<string> {
  const bytes = new TextEncoder().encode(JSON.stringify(describe(asCall(step), [])));
  return String.fromCharCode(...new Uint8Array(await crypto.subtle.digest("SHA-256", bytes)));
}

/** Whether a stub sends `method` or `call` depends on what it knows, and not on what is asked. */
function asCall([op, key, args]: Step): Step {
  if (op === "batch") return [op, key, (args as Step[]).map(asCall)];
  return [op === "method" ? "call" : op, key, args];
}

/** `value` as JSON that keeps its types. The order of an object's keys makes no difference. */
function describe(value: unknown, ancestors: unknown[]): unknown {
  if (typeof value === "string") return value;
  if (typeof value === "function") return ["function"];
  if (!isObject(value)) return [typeof value, String(value)];
  if (value instanceof Piece) return value.join();
  const kind = kindOf(value);
  // A stream or a stub has no contents to compare.
  if (!kind || ancestors.includes(value)) return ["other", ancestors.indexOf(value)];
  const items =
    kind === OBJECT
      ? Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))
      : value instanceof Error
        ? [value.message]
        : kind.items(value);
  const inner = [...ancestors, value];
  return [kind.name, items.map((item) => describe(item, inner))];
}
