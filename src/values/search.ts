import { ARRAY, isObject, type Kind, kindOf } from "./kinds.js";

/**
 * Says what is wrong with one object, function or symbol, if anything. `kind` is absent unless it
 * is data, and `ancestors` are the objects that lead to it.
 */
export type Check = (
  value: unknown,
  kind: Kind | undefined,
  ancestors: readonly unknown[],
) => string | undefined;

interface Search {
  readonly check: Check;
  readonly ancestors: unknown[];
  /** Most values are small trees, so it is kept only once the value proves deep or has a cycle. */
  seen: Set<unknown> | undefined;
}

/** Deeper than this, a search starts to remember where it has been, in case of a cycle. */
export const SHALLOW = 3;

/**
 * The first problem in `value` and the way to it, such as `cart.items[3]: it is a function`.
 * Every result of a call is searched, so the path is built only on the way back from a find.
 */
export function findProblem(name: string, value: unknown, check: Check): string | undefined {
  const found = needsCheck(value) && visit(value, { check, ancestors: [], seen: undefined });
  return found ? name + found : undefined;
}

function needsCheck(value: unknown): boolean {
  return isObject(value) || typeof value === "function" || typeof value === "symbol";
}

function visit(value: unknown, search: Search): string | undefined {
  const { ancestors } = search;
  const kind = kindOf(value);
  const problem = search.check(value, kind, ancestors);
  if (problem) return `: ${problem}`;
  if (!kind || kind.binary || search.seen?.has(value)) return undefined;
  const isCycle = ancestors.includes(value);
  if (isCycle || ancestors.length > SHALLOW) search.seen ??= new Set();
  search.seen?.add(value);
  if (isCycle) return undefined;

  const items = kind.items(value);
  ancestors.push(value);
  for (let at = 0; at < items.length; at++) {
    const found = needsCheck(items[at]) && visit(items[at], search);
    if (found) return stepTo(kind, items, at) + found;
  }
  ancestors.pop();
  return undefined;
}

/** How code would reach the item at `at`. */
function stepTo(kind: Kind, items: readonly unknown[], at: number): string {
  if (kind.isClass) return "(encoded)";
  if (kind === ARRAY || kind.name === "Set") return `[${at}]`;
  if (kind.keeps?.length) return `.${kind.keeps[at]}`;
  const key = items[at - 1];
  const text = typeof key === "string" ? JSON.stringify(key) : isObject(key) ? "…" : String(key);
  if (kind.name === "Map") return at % 2 ? `.get(${text})` : `.keys()[${at / 2}]`;
  return /^"[A-Za-z_$][\w$]*"$/.test(text) ? `.${key}` : `[${text}]`;
}
