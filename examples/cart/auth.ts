import type { Env } from "./env.js";

/** Stands in for your login. */
export function shopperOf(env: Env, token: unknown): string | undefined {
  const tokens: Record<string, string> = JSON.parse(env.SHOPPERS ?? "{}");
  return Object.keys(tokens).find((name) => matches(token, tokens[name]));
}

export function isPublisher(env: Env, token: unknown): boolean {
  return matches(token, env.PUBLISH_TOKEN);
}

/** A browser cannot add a Bearer token to a page's address, so it asks for this one as a password. */
export function admitPublisher(env: Env, request: Request): true | Response {
  const encoded = request.headers.get("Authorization")?.match(/^Basic ([\w+/]+=*)$/i)?.[1] ?? "";
  try {
    if (isPublisher(env, atob(encoded).replace(/^[^:]*:/, ""))) return true;
  } catch {
    // It is not base64.
  }
  const headers = { "WWW-Authenticate": 'Basic realm="Carts"' };
  return new Response("Give the publisher's token as the password.", { status: 401, headers });
}

/** Looks at every character, so that its time does not tell how much of a guess was right. */
function matches(token: unknown, secret: string | undefined): boolean {
  if (typeof token !== "string" || !secret) return false;
  let difference = token.length ^ secret.length;
  for (let i = 0; i < secret.length; i++) difference |= token.charCodeAt(i) ^ secret.charCodeAt(i);
  return difference === 0;
}
