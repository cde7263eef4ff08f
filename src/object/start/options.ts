import { checkInteger, fault } from "../../error.js";
import { LIMITS } from "../../limits.js";

/**
 * A class's `static options`. They merge down the inheritance chain: lists join, and a subclass's
 * other values win.
 *
 * @example
 * class Base extends HyperDurable<Env> {
 *   static options: HyperOptions = { transient: ["cache"] };
 * }
 */
export interface HyperOptions {
  /** Fields that are never stored. */
  readonly transient?: readonly string[];
  /** How long, and how many, receipts of `$once` and `$retry` are kept. */
  readonly receipts?: { readonly maxAgeMs?: number; readonly maxCount?: number };
  /** The size past which a value is split into pages. Smaller than the default is for tests. */
  readonly pageBytes?: number;
  /** In a HyperRoom: the fields that live clients see. */
  readonly sync?: readonly string[];
  /** In a HyperRoom: the methods that live clients may call. */
  readonly callable?: readonly string[];
}

export interface Options extends Required<HyperOptions> {
  readonly receipts: { readonly maxAgeMs: number; readonly maxCount: number };
}

const DEFAULTS: Options = {
  transient: [],
  receipts: { maxAgeMs: 24 * 60 * 60 * 1000, maxCount: 10_000 },
  pageBytes: LIMITS.pageBytes,
  sync: [],
  callable: [],
};

export function optionsOf(Class: { name: string; options?: HyperOptions } | null): Options {
  if (!Class) return DEFAULTS;
  const inherited = optionsOf(Object.getPrototypeOf(Class));
  if (!Object.hasOwn(Class, "options")) return inherited;
  const own = Class.options ?? {};
  const label = `${Class.name}.options`;
  for (const key of Object.keys(own)) {
    // Other keys may be the class's own, but a misspelt `transient` would store a secret.
    const meant = Object.keys(DEFAULTS).find((known) => known.slice(0, 4) === key.slice(0, 4));
    if (meant && meant !== key)
      throw fault("BAD_CONFIG", `${label}.${key} is unknown. Did you mean ${meant}?`);
  }
  const receipts = { ...inherited.receipts, ...own.receipts };
  const options = { ...inherited, ...own, receipts };
  for (const key of ["transient", "sync", "callable"] as const) {
    const names = own[key] ?? [];
    if (!Array.isArray(names) || names.some((name) => typeof name !== "string")) {
      throw fault("BAD_CONFIG", `${label}.${key} must be an array of names.`);
    }
    options[key] = [...inherited[key], ...names];
  }
  checkInteger(`${label}.pageBytes`, options.pageBytes, 128, LIMITS.pageBytes);
  checkInteger(`${label}.receipts.maxAgeMs`, receipts.maxAgeMs, 1);
  checkInteger(`${label}.receipts.maxCount`, receipts.maxCount, 1);
  return options;
}
