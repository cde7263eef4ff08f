import { fault, HyperError, messageOf, restating } from "../error.js";
import type { Extension } from "../object/extension.js";
import type { Operation } from "../protocol.js";
import { checkArguments, checkSchemas } from "../schemas/arguments.js";
import type { HttpAccess } from "./options.js";

/** The object, whose `__hyper` admits each operation, commits it, and fails if the commit does. */
export interface Target {
  __hyper(op: Operation, key: string, args: unknown[]): Promise<unknown>;
}

/** One of the three routes. The wording is that of @ticketbridge/hyper-durable, which callers match. */
export interface Action {
  readonly verb: "GET" | "POST";
  /** What to tell a request with another verb. */
  readonly usage: string;
  run(
    object: Target,
    key: string,
    body: Record<string, unknown>,
    extension: Extension,
  ): Promise<unknown>;
}

const SET_BODY = '{ value: "some-value" }';
const CALL_BODY = '{ args: ["someArg"] }';

export function missing(key: string): HyperError {
  return fault("NOT_FOUND", `Property ${key} does not exist`);
}

/** Runs a read or a set, and points to `/call` if `key` is a method. */
async function onField(
  object: Target,
  op: "get" | "set",
  key: string,
  args: unknown[],
): Promise<unknown> {
  try {
    return await object.__hyper(op, key, args);
  } catch (error) {
    if (!(error instanceof HyperError) || error.code !== "NOT_A_FIELD") throw error;
    const status = op === "get" ? 400 : 404;
    throw fault("NOT_A_FIELD", error.message, { details: `Try POSTing /call/${key}`, status });
  }
}

async function get(object: Target, key: string): Promise<unknown> {
  const value = await onField(object, "get", key, []);
  if (value === undefined) throw missing(key);
  return value;
}

async function set(object: Target, key: string, { value }: { value?: unknown }): Promise<unknown> {
  if (value === undefined) {
    throw fault("BAD_REQUEST", "Unknown value", { details: `Request body should be: ${SET_BODY}` });
  }
  await onField(object, "set", key, [value]);
  return value;
}

async function call(
  object: Target,
  key: string,
  { args }: { args?: unknown },
  extension: Extension,
): Promise<unknown> {
  if (!Array.isArray(args)) {
    const details = `Request body should be: ${CALL_BODY}`;
    throw fault("BAD_REQUEST", "Unknown arguments", { details });
  }
  // The core takes a `setPin` that is no method as a setter of `pin`, which may not be exposed.
  if (typeof Reflect.get(object, key) !== "function") {
    const details = `Try GETing /get/${key}`;
    throw fault("NOT_A_METHOD", `Cannot call property ${key}`, { details });
  }
  checkSchemas(extension);
  try {
    const checked = await checkArguments(extension, key, args);
    return await object.__hyper("call", key, checked);
  } catch (error) {
    if (error instanceof HyperError && error.status !== undefined) throw error;
    const code = error instanceof HyperError ? error.code : "THROWN";
    const options = { code, details: messageOf(error), cause: error };
    throw restating(fault("THROWN", "Problem while calling method", options), error);
  }
}

export const ACTIONS: Record<HttpAccess["op"], Action> = {
  get: { verb: "GET", usage: "Use a GET request", run: get },
  set: { verb: "POST", usage: `Use a POST request with a body: ${SET_BODY}`, run: set },
  call: { verb: "POST", usage: `Use a POST request with a body: ${CALL_BODY}`, run: call },
};
