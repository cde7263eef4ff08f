import { type Inspection, PAGE_HEADER } from "../api.js";

export type Target = { namespace: string } & ({ name: string } | { id: string });

export const HEADERS: Record<string, string> = { [PAGE_HEADER]: "1" };

/** From the origin on, since an address with a password in it cannot be fetched. */
export function urlOf(op: string, query: Record<string, string>): string {
  return `${location.origin}${location.pathname}api/${op}?${new URLSearchParams(query)}`;
}

export function failureOf(status: number, body: string): Error {
  try {
    return new Error(JSON.parse(body).errors[0].message);
  } catch {
    return new Error(`The server answered ${status}. You may need to sign in again.`);
  }
}

export async function post(
  op: string,
  query: Record<string, string>,
  input: object = {},
): Promise<Response> {
  const init = { method: "POST", headers: HEADERS, body: JSON.stringify(input) };
  const response = await fetch(urlOf(op, query), init);
  if (!response.ok) throw failureOf(response.status, await response.text());
  return response;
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
