import type { Env } from "./env.js";

/** Stands in for your login. */
export function shopperOf(env: Env, token: unknown): string | undefined {
  const tokens: Record<string, string> = JSON.parse(env.SHOPPERS ?? "{}");
  return Object.keys(tokens).find((name) => matches(token, tokens[name]));
}

export function isPublisher(env: Env, token: unknown): boolean {
  return matches(token, env.PUBLISH_TOKEN);
}

/** Looks at every character, so that its time does not tell how much of a guess was right. */
function matches(token: unknown, secret: string | undefined): boolean {
  if (typeof token !== "string" || !secret) return false;
  let difference = token.length ^ secret.length;
  for (let i = 0; i < secret.length; i++) difference |= token.charCodeAt(i) ^ secret.charCodeAt(i);
  return difference === 0;
}
