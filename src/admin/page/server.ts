import { type Inspection, PAGE_HEADER } from "../api.js";

export type Target = { namespace: string } & ({ name: string } | { id: string });

export const HEADERS: Record<string, string> = { [PAGE_HEADER]: "1" };

/** From the origin on, since an address with a password in it cannot be fetched. */
export function urlOf(op: string, query: Record<string, string>): string {
  return `${location.origin}${location.pathname}api/${op}?${new URLSearchParams(query)}`;
}

/** The server's own answer that it will not, or cannot. */
export class Refusal extends Error {}

export function failureOf(status: number, body: string): Error {
  try {
    return new Refusal(JSON.parse(body).errors[0].message);
  } catch {
    const advice = status < 500 ? " You may need to sign in again." : "";
    return new Error(`The server answered ${status}.${advice}`);
  }
}

const WRITES: Record<string, string> = {
  setField: "Setting the field",
  cancelJob: "Cancelling the job",
  retryJob: "Retrying the job",
  dropMessage: "Dropping the message",
};

const READS: Record<string, string> = {
  namespaces: "Listing the namespaces",
  names: "Listing the names",
  directory: "Reading the directory",
  overview: "Opening the object",
  fieldState: "Reading the field",
  export: "The export",
};

/** Says what failed, and what that leaves. A write may have landed although its answer did not. */
export function breakdown(op: string, reason: string): Error {
  const upshot = WRITES[op]
    ? "The change may or may not have been made: Refresh shows which."
    : "Nothing was changed.";
  const what = WRITES[op] ?? READS[op] ?? "Reading the object";
  return new Error(`${what} failed. ${reason.replace(/\.?$/, ".")} ${upshot}`);
}

export async function post(
  op: string,
  query: Record<string, string>,
  input: object = {},
): Promise<Response> {
  const init = { method: "POST", headers: HEADERS, body: JSON.stringify(input) };
  let response: Response;
  let body: string;
  try {
    response = await fetch(urlOf(op, query), init);
    if (response.ok && op === "export") return response;
    body = await response.text();
  } catch {
    throw breakdown(op, "The server did not answer");
  }
  if (response.ok && response.headers.get("Content-Type")?.includes("json")) {
    return new Response(body);
  }
  const failure = failureOf(response.status, body);
  const isRefused = failure instanceof Refusal && response.status < 500;
  throw isRefused ? failure : breakdown(op, failure.message);
}

export async function answerOf<T>(response: Promise<Response>): Promise<T> {
  return (await (await response).json()).value;
}

export function ask<Op extends keyof Inspection>(
  target: Target,
  op: Op,
  ...[input]: Parameters<Inspection[Op]>
): Promise<ReturnType<Inspection[Op]>> {
  return answerOf(post(op, target, input));
}
