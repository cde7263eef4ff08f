import { checkInteger, fault } from "../../error.js";
import { LIMITS } from "../../limits.js";

/** Where a failure that `options.report` hears of happened. */
export interface ReportContext {
  /** The method, field or hook; or for a route, its path. For a commit it may be empty. */
  readonly member: string;
  readonly via: "stub" | "route" | "room" | "job" | "start" | "commit";
}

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
  /**
   * Fields whose contents are deeply frozen once they are loaded or committed, and from then on
   * compared by identity. The field's own array, Map, Set or object still changes freely.
   */
  readonly frozen?: readonly string[];
  /** How long, and how many, receipts of `$once` and `$retry` are kept. */
  readonly receipts?: { readonly maxAgeMs?: number; readonly maxCount?: number };
  /**
   * Hears of each failure that the library turns into a reply or a log line, where no monitor would
   * see it. A HyperError with a status under 500 is expected, and is left out.
   */
  report?(error: unknown, context: ReportContext): unknown;
  /** The size past which a value is split into pages. Smaller than the default is for tests. */
  readonly pageBytes?: number;
  /** In a HyperRoom: the fields that live clients see. */
  readonly sync?: readonly string[];
  /** In a HyperRoom: the methods that live clients may call. */
  readonly callable?: readonly string[];
  /** In a HyperRoom: the methods whose results are part of a live client's state. */
  readonly views?: readonly string[];
  /**
   * By a method's name, a Standard Schema of its argument list. It checks the calls of live clients
   * and of HTTP routes, and the method gets its output.
   */
  readonly schemas?: object;
}

export interface Options extends Required<Omit<HyperOptions, "report">> {
  readonly receipts: { readonly maxAgeMs: number; readonly maxCount: number };
}

const DEFAULTS: Options = {
  transient: [],
  frozen: [],
  receipts: { maxAgeMs: 24 * 60 * 60 * 1000, maxCount: 10_000 },
  pageBytes: LIMITS.pageBytes,
  sync: [],
  callable: [],
  views: [],
  schemas: {},
};

/**
 * The options whose near misses are refused. A class may have had a key of its own under any other
 * name before the library took it, so such a key counts only if its value has the option's form.
 */
const FIRST_KEYS = ["transient", "receipts", "pageBytes", "sync", "callable"];

const isNames = (value: unknown): value is string[] =>
  Array.isArray(value) && value.every((name) => typeof name === "string");

export function optionsOf(Class: { name: string; options?: HyperOptions } | null): Options {
  if (!Class) return DEFAULTS;
  const inherited = optionsOf(Object.getPrototypeOf(Class));
  if (!Object.hasOwn(Class, "options")) return inherited;
  const own = Class.options ?? {};
  const label = `${Class.name}.options`;
  for (const key of Object.keys(own)) {
    // Other keys may be the class's own, but a misspelt `transient` would store a secret.
    const meant = FIRST_KEYS.find((known) => known.slice(0, 4) === key.slice(0, 4));
    if (meant && meant !== key)
      throw fault("BAD_CONFIG", `${label}.${key} is unknown. Did you mean ${meant}?`);
  }
  const receipts = { ...inherited.receipts, ...own.receipts };
  const options = { ...inherited, ...own, receipts };
  for (const key of ["transient", "sync", "callable"] as const) {
    const names = own[key] ?? [];
    if (!isNames(names)) {
      throw fault("BAD_CONFIG", `${label}.${key} must be an array of names.`);
    }
    options[key] = [...inherited[key], ...names];
  }
  for (const key of ["frozen", "views"] as const) {
    options[key] = [...inherited[key], ...(isNames(own[key]) ? own[key] : [])];
  }
  options.schemas = { ...inherited.schemas, ...own.schemas };
  checkInteger(`${label}.pageBytes`, options.pageBytes, 128, LIMITS.pageBytes);
  checkInteger(`${label}.receipts.maxAgeMs`, receipts.maxAgeMs, 1);
  checkInteger(`${label}.receipts.maxCount`, receipts.maxCount, 1);
  return options;
}
