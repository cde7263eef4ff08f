import { LIMITS } from "../limits.js";

/**
 * Says which part of `value` JSON would drop or change, and why. `toJSON` is honoured, and an
 * undefined property counts as absent.
 */
export function flawIn(name: string, value: unknown): string | undefined {
  const path: (string | number)[] = [];
  const problem = problemWith(value, path);
  if (!problem) return undefined;
  if (path.length > LIMITS.depth) return `${name} ${problem}`;
  const steps = path.map((key) => (typeof key === "number" ? `[${key}]` : `.${key}`));
  return `${name}${steps.join("")} ${problem}`;
}

/** When there is a problem, `path` is left leading to it. */
function problemWith(given: unknown, path: (string | number)[]): string | undefined {
  if (path.length > LIMITS.depth) {
    return `contains itself, or is nested more than ${LIMITS.depth} levels deep`;
  }
  if (given instanceof Date && Number.isNaN(given.getTime())) return "is an invalid Date";
  const value = hasToJson(given) ? given.toJSON() : given;
  if (value === null || typeof value === "string" || typeof value === "boolean") return undefined;
  if (typeof value === "number") return Number.isFinite(value) ? undefined : `is ${value}`;
  if (typeof value !== "object")
    return value === undefined ? "is undefined" : `is a ${typeof value}`;

  const isArray = Array.isArray(value);
  const prototype = Object.getPrototypeOf(value);
  if (!isArray && prototype !== null && prototype !== Object.prototype) {
    return `is an instance of ${prototype.constructor?.name || "a class"}`;
  }
  for (const [key, item] of isArray ? value.entries() : Object.entries(value)) {
    if (item === undefined && !isArray) continue;
    path.push(key);
    const problem = problemWith(item, path);
    if (problem) return problem;
    path.pop();
  }
  return isArray && Object.keys(value).length > value.length
    ? "is an array with named properties"
    : undefined;
}

function hasToJson(value: unknown): value is { toJSON(): unknown } {
  return typeof value === "object" && typeof Reflect.get(Object(value), "toJSON") === "function";
}
