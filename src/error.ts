/** The status that goes with each of the library's codes. docs/api.md explains them. */
const STATUS = {
  BAD_REQUEST: 400,
  NOT_A_FIELD: 400,
  READ_ONLY: 400,
  FORBIDDEN: 403,
  NOT_FOUND: 404,
  NOT_A_METHOD: 404,
  NOT_CREATED: 404,
  EXPORT_CHANGED: 409,
  HAS_DATA: 409,
  KEY_REUSED: 409,
  OUTCOME_UNKNOWN: 409,
  ROLLED_BACK: 409,
  TOO_LARGE: 413,
  BAD_CONFIG: 500,
  DAMAGED: 500,
  DEFAULT_CHANGED: 500,
  IN_TRANSACTION: 500,
  MIGRATION_FAILED: 500,
  NEEDS_SQLITE: 500,
  NEWER_DATA: 500,
  PLATFORM: 500,
  RESERVED_NAME: 500,
  THROWN: 500,
  UNKNOWN_CLASS: 500,
  UNSENDABLE: 500,
  UNSTORABLE: 500,
} as const;

/** The library's codes, `APPLICATION` for a HyperError made without one, or a code of your own. */
export type HyperErrorCode = keyof typeof STATUS | "APPLICATION" | (string & {});

export interface HyperErrorOptions {
  details?: string | undefined;
  /** An HTTP status for the failure. */
  status?: number | undefined;
  code?: HyperErrorCode | undefined;
  cause?: unknown;
  /** The `Allow` header, when `fetch` answers with this error. */
  allow?: string | undefined;
}

/** One thing that a schema found wrong. The path starts with the argument's index. */
export interface Issue {
  path: (string | number)[];
  message: string;
}

/**
 * What every failure on a stub is. One that a method throws arrives as it was.
 *
 * @example
 * throw new HyperError("Sold out", { status: 409, code: "SOLD_OUT", details: "Try tomorrow" });
 */
export class HyperError extends Error {
  override name = "HyperError";
  /** Stable across releases, unlike the message. */
  code: HyperErrorCode;
  details: string;
  status: number | undefined;
  declare allow?: string;
  /** The index of the step that stopped a batch. */
  declare step?: number;
  /** What a schema in `options.schemas` found wrong with the arguments. */
  declare issues?: Issue[];
  declare retryable?: boolean;
  declare overloaded?: boolean;
  declare remote?: boolean;
  declare durableObjectReset?: boolean;

  constructor(message: string, options: HyperErrorOptions = {}) {
    super(message, "cause" in options ? { cause: options.cause } : undefined);
    this.code = options.code ?? "APPLICATION";
    this.details = options.details ?? "";
    this.status = options.status;
    if (options.allow) this.allow = options.allow;
  }
}

/** One of the library's own errors. */
export function fault(
  code: keyof typeof STATUS,
  message: string,
  options?: HyperErrorOptions,
): HyperError {
  return new HyperError(message, { code, status: STATUS[code], ...options });
}

export function isLibraryCode(code: string): boolean {
  return Object.hasOwn(STATUS, code);
}

/** The message of anything that can be thrown. */
export function messageOf(thrown: unknown): string {
  const message = (thrown as Partial<Error> | null | undefined)?.message;
  if (typeof message === "string") return message;
  return Object(thrown) === thrown ? "An object with no message was thrown" : String(thrown);
}

/** How the platform refuses an alarm. Nothing tells a facet from an object until it does. */
export const NO_ALARM_IN_FACET: RegExp =
  /Facets .*cannot set alarms|alarms are not yet implemented/;

export const ALARM_IN_FACET =
  "A facet cannot set an alarm, so an Outbox or a Scheduler cannot work there. Keep it in the parent object.";

const FLAGS = ["retryable", "overloaded", "remote", "durableObjectReset"] as const;

/** A HyperError as it is; anything else as the cause of one, with its status and flags. */
export function toHyperError(thrown: unknown, code: "THROWN" | "PLATFORM" = "THROWN"): HyperError {
  if (thrown instanceof HyperError) return thrown;
  const source: Partial<HyperError> = Object(thrown);
  const message = messageOf(thrown);
  const error = fault(code, message, { details: message, cause: thrown });
  if (typeof source.status === "number") error.status = source.status;
  for (const flag of FLAGS) if (source[flag] === true) error[flag] = true;
  return error;
}

/** Refuses a setting that is not a whole number from `min` to `max`. */
export function checkInteger(name: string, value: unknown, min: number, max = Infinity): void {
  if (Number.isInteger(value) && (value as number) >= min && (value as number) <= max) return;
  const range = max === Infinity ? `of at least ${min}` : `from ${min} to ${max}`;
  const given = typeof value === "string" ? `the string "${value}"` : String(value);
  throw fault("BAD_CONFIG", `${name} must be a whole number ${range}, not ${given}.`);
}

const publicMessages = new WeakMap<object, string>();

/** Gives `error` another message for the clients of rooms and routes. Stubs still get its own. */
export function hideFromPublic(error: HyperError, message: string): void {
  publicMessages.set(error, message);
}

export function notCreated(className: string, id: { name?: string | undefined }): HyperError {
  const which = id.name === undefined ? `id ${id}` : JSON.stringify(id.name);
  const message = `This ${className} (${which}) has not been created. Call stub.$init(input) first.`;
  return fault("NOT_CREATED", message);
}

/** An object's name may be a secret. It is cut from the text, since a mark would not cross a stub. */
const OBJECT_NAME = / \(.*\)(?= has not been created\.)/s;

export function publicMessageOf(error: HyperError): string {
  const { code, message } = error;
  const unnamed = code === "NOT_CREATED" ? message.replace(OBJECT_NAME, "") : message;
  return publicMessages.get(error) ?? unnamed;
}

/** Lets a client that picked the object by `name` read that name in a `NOT_CREATED`. */
export function revealName(error: unknown, name: string): void {
  if (!(error instanceof HyperError) || error.code !== "NOT_CREATED") return;
  const { message } = error;
  if (OBJECT_NAME.exec(message)?.[0] === ` (${JSON.stringify(name)})`) {
    publicMessages.set(error, message);
  }
}

/** An app's own `issues` may hold anything, such as the input, or what cannot be sent. */
export function publicIssuesOf({ code, issues }: HyperError): Issue[] | undefined {
  if (code !== "BAD_REQUEST" || !Array.isArray(issues)) return undefined;
  const isKey = (key: unknown): boolean => typeof key === "string" || typeof key === "number";
  return issues.map((issue) => ({
    path: Array.isArray(issue?.path) ? issue.path.filter(isKey) : [],
    message: messageOf(issue),
  }));
}

const originals = new WeakMap<object, unknown>();

/** Notes that `error` only restates `original`, which is the one for a monitor to get. */
export function restating<T extends object>(error: T, original: unknown): T {
  originals.set(error, original);
  return error;
}

/** For `restating`: the original is gone, and a monitor has had it. */
export const REPORTED: unique symbol = Symbol("reported");

export function originalOf(error: unknown): unknown {
  return originals.has(error as object) ? originalOf(originals.get(error as object)) : error;
}
