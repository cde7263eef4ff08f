import type { IRequest } from "itty-router";
import { fault } from "../error.js";
import { handedOver } from "../hand-over.js";
import {
  type Extension,
  errorResponse,
  extend,
  type HyperRouter,
  offerMethods,
} from "../object/extension.js";
import { decodeName } from "../url-name.js";
import { ACTIONS, missing, type Target } from "./actions.js";
import { readJson } from "./body.js";
import { flawIn } from "./json.js";
import { type GivenOptions, type HttpAccess, type Policy, policyOf } from "./options.js";

/** The latest options for each router that has the routes. */
const policies = new WeakMap<HyperRouter, Policy>();

/**
 * Adds `GET /get/:key`, `POST /set/:key` and `POST /call/:key` to an object's router, as
 * @ticketbridge/hyper-durable had them. Call it in `onStart` or the constructor. Calling it again
 * replaces the options, so a subclass can set its own.
 *
 * `:key` may be percent-encoded. A body is UTF-8, or UTF-16 with a byte-order mark, and is nested at
 * most 100 levels deep. Changes are stored before the reply leaves, and it never holds a stack trace.
 *
 * @example
 * class RubberDuck extends HyperDurable<Env> {
 *   name = "New Duck";
 *   onStart() { addHttpRoutes(this, { readOnly: ["name"] }); }
 * }
 */
export function addHttpRoutes<
  T extends Target & { router: HyperRouter },
  Name extends keyof T & string,
>(object: T, options: GivenOptions<Name>): void {
  const extension = extend(object);
  if (!extension) throw fault("BAD_CONFIG", "addHttpRoutes takes the object itself: pass `this`.");
  const { router } = object;
  const added = policies.has(router);
  policies.set(router, policyOf(extension, options));
  if (added) return;
  offerMethods(object, (name) => policies.get(router)?.exposes(name) && extension.method(name));
  // A class may call its router from a `fetch` of its own, where nothing else would catch this.
  const serve = (request: IRequest, op: HttpAccess["op"], name?: string): Promise<unknown> =>
    answer(object, extension, policies.get(router) as Policy, op, name, request).catch(
      (error: unknown) => {
        extension.calls.report(error, new URL(request.url).pathname, "route");
        return errorResponse(error);
      },
    );
  for (const op of ["get", "set", "call"] as const) {
    router.all(`/${op}/:key?`, (request) => serve(request, op, request.params.key));
  }
  // Below a room's own path. Its other routes stay where they are, and so out of reach.
  router.all("*", (request) => {
    const { base } = handedOver(request);
    const { pathname } = new URL(request.url);
    const rest = base && pathname.startsWith(base) ? pathname.slice(base.length) : "";
    const [, op, name] = /^\/(get|set|call)(?:\/([^/]+))?\/*$/.exec(rest) ?? [];
    return op ? serve(request, op as HttpAccess["op"], name) : undefined;
  });
}

async function answer(
  object: Target,
  extension: Extension,
  policy: Policy,
  op: HttpAccess["op"],
  name: string | undefined,
  request: IRequest,
): Promise<Response | undefined> {
  const { verb, usage, run } = ACTIONS[op];
  if (request.method !== verb) {
    const options = { status: 405, details: usage, allow: verb };
    throw fault("BAD_REQUEST", `Cannot ${request.method} /${op}`, options);
  }
  if (name === undefined) return undefined;
  const key = decodeName(name);

  // Before the list is looked at, so that a stranger cannot learn what is on it.
  const verdict = await policy.authorize(request, { op, key });
  if (verdict instanceof Response) return verdict;
  if (verdict !== true) throw fault("FORBIDDEN", `Not allowed to ${op} ${key}`);
  if (!policy.exposes(key)) throw missing(key);
  if (op !== "get" && policy.isReadOnly(key)) {
    throw fault("FORBIDDEN", `Property ${key} is read-only`, { details: `Try GETing /get/${key}` });
  }

  const body = verb === "POST" ? await readJson(request, policy.maxBodyBytes) : null;
  return reply(op, key, await run(object, key, Object(body), extension));
}

function reply(op: HttpAccess["op"], key: string, value: unknown): Response {
  const flaw = flawIn(op === "call" ? `${key}()` : key, value);
  if (!flaw) return Response.json({ value });
  const ran = op === "call" ? "The method ran, and its changes are stored. " : "";
  throw fault("UNSENDABLE", `Cannot reply with JSON: ${flaw}`, {
    details: `${ran}Return plain data from a method, or use the typed stub`,
  });
}
