import { checkInteger, fault } from "../../error.js";
import { LIMITS } from "../../limits.js";
import { isSlipFor } from "../../spelling.js";
import { isObject } from "../../values/kinds.js";

/** Where a failure that `options.report` hears of happened. */
export interface ReportContext {
  /** The method, field or hook, or `$batch`; for a route, its path. For a commit it may be empty. */
  readonly member: string;
  /**
   * `job` is one try of a job, and `message` a message in its receiver. `outbox` is a refused message,
   * a reply or a listing's summary, in the sender. `start` is loading, a migration, `onCreate` or
   * `onStart`. `commit` is a commit with no call to fail.
   */
  readonly via: "stub" | "route" | "room" | "job" | "start" | "commit" | "message" | "outbox";
}

/** Hands an unexpected failure to `options.report`. */
export type Report = (error: unknown, member: string, via: ReportContext["via"]) => void;

/**
 * A class's `static options`. They merge down the inheritance chain: lists join, and a subclass's
 * other values win. This is their type in a class that is meant for extending. `OptionsOf` checks them.
 *
 * @example
 * class Base extends HyperDurable<Env> {
 *   static options: HyperOptions = { transient: ["cache"] } satisfies OptionsOf<Base>;
 *   cache = new Map<string, string>();
 * }
 */
export interface HyperOptions {
  /** Fields that are never stored. */
  readonly transient?: readonly string[];
  /**
   * Fields whose contents are deeply frozen once they are loaded or committed, and from then on
   * compared by identity. The field's own array, Map, Set or object still changes freely. The
   * field's default is frozen whole, and migrations get unfrozen values. Each name must be a stored
   * field with a default.
   */
  readonly frozen?: readonly string[];
  /** Methods that run as a transaction, so that a throw takes back all they did. `true` is all. */
  readonly atomic?: readonly string[] | boolean;
  /** How long, and how many, receipts of `$once` and `$retry` are kept. */
  readonly receipts?: { readonly maxAgeMs?: number; readonly maxCount?: number };
  /**
   * Hears of each failure that the library turns into a reply or a log line, where no monitor would
   * see it. A HyperError with a status under 500 is expected, and is left out. What this throws is
   * only logged.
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

/** The options that only a room has, apart from its lists. */
export interface RoomLimits {
  /** The largest message that a client may send. */
  readonly messageBytes?: number;
  /** How many messages one connection may send a second, with a burst of five seconds' worth. */
  readonly messagesPerSecond?: number;
}

export interface Options extends Required<Omit<HyperOptions, "report">> {
  readonly atomic: readonly string[] | true;
  readonly receipts: { readonly maxAgeMs: number; readonly maxCount: number };
}

const DEFAULTS: Options = {
  transient: [],
  frozen: [],
  atomic: [],
  receipts: { maxAgeMs: 24 * 60 * 60 * 1000, maxCount: 10_000 },
  pageBytes: LIMITS.pageBytes,
  sync: [],
  callable: [],
  views: [],
  schemas: {},
};

const isNames = (value: unknown): value is string[] =>
  Array.isArray(value) && value.every((name) => typeof name === "string");

const isReceipts = (value: unknown): boolean =>
  isObject(value) && Object.keys(value).every((key) => key in DEFAULTS.receipts);

const LISTS = ["transient", "frozen", "sync", "callable", "views"] as const;

type Form = [what: string, fits: (value: unknown) => boolean];

const NUMBER: Form = ["a number", (value) => typeof value === "number"];

/** What each option that is not a list must be. */
const FORMS: Record<string, Form> = {
  atomic: ["an array of names, or true", (value) => isNames(value) || typeof value === "boolean"],
  receipts: ["{ maxAgeMs, maxCount }", isReceipts],
  schemas: ["an object", isObject],
  report: ["a function", (value) => typeof value === "function"],
  pageBytes: NUMBER,
  messageBytes: NUMBER,
  messagesPerSecond: NUMBER,
};

/** The first release refused mistakes in these. One in any other may be a working class's own key. */
const STRICT = ["transient", "sync", "callable", "receipts", "pageBytes"];

/** Each class is checked until it passes, so that it warns once. */
const checked = new WeakSet<object>();

/** Refuses or warns of a misspelt key, which could store a secret, and of a value of the wrong form. */
function checkKey(label: string, key: string, value: unknown): void {
  const option = [...LISTS, ...Object.keys(FORMS)].find((known) => isSlipFor(key, known));
  if (!option || (key === option && value == null)) return;
  const [what, fits] = FORMS[option] ?? ["an array of names", isNames];
  const isStrict = STRICT.includes(option) && key.startsWith(option.slice(0, 4));
  if (key !== option) {
    const message = `${label}.${key} is unknown. Did you mean ${option}?`;
    if (isStrict) throw fault("BAD_CONFIG", message);
    if (fits(value)) console.warn(message);
  } else if (!fits(value)) {
    const message = `${label}.${key} must be ${what}.`;
    if (isStrict && fits === isNames) throw fault("BAD_CONFIG", message);
    console.warn(message);
  }
}

export function optionsOf(Class: { name: string; options?: HyperOptions } | null): Options {
  if (!Class) return DEFAULTS;
  const inherited = optionsOf(Object.getPrototypeOf(Class));
  if (!Object.hasOwn(Class, "options")) return inherited;
  const own = Class.options ?? {};
  const label = `${Class.name}.options`;
  const receipts = { ...inherited.receipts, ...own.receipts };
  const schemas = { ...inherited.schemas, ...own.schemas };
  const atomic =
    inherited.atomic === true || own.atomic === true
      ? (true as const)
      : [...inherited.atomic, ...(isNames(own.atomic) ? own.atomic : [])];
  const options = { ...inherited, ...own, receipts, schemas, atomic };
  for (const key of LISTS) {
    options[key] = [...inherited[key], ...(isNames(own[key]) ? own[key] : [])];
  }
  checkInteger(`${label}.pageBytes`, options.pageBytes, 128, LIMITS.pageBytes);
  checkInteger(`${label}.receipts.maxAgeMs`, receipts.maxAgeMs, 1);
  checkInteger(`${label}.receipts.maxCount`, receipts.maxCount, 1);
  if (!checked.has(Class)) for (const entry of Object.entries(own)) checkKey(label, ...entry);
  checked.add(Class);
  return options;
}
