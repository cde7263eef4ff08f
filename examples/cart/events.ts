import { hyper } from "hyper-durable";
import { Shards } from "hyper-durable/shards";
import type { Env } from "./env.js";

export const TOPIC = "carts";

export interface CartEvent {
  kind: "ADDED" | "UPDATED" | "REMOVED" | "CHECKED_OUT" | "NOTICE";
  owner: string;
  cartId: string;
  cart?: object;
  message?: string;
}

function pool(env: Env) {
  return new Shards(hyper(env.FEEDS), { count: 4, group: "feed" });
}

/** A socket opens before it names a cart, so it joins any room, and every room gets each event. */
export function listen(env: Env, request: Request): Promise<Response> {
  return pool(env).one(crypto.randomUUID(), (feed) => feed.fetch(request));
}

/** Resolves to how many subscriptions got the event. */
export async function publish(env: Env, event: CartEvent): Promise<number> {
  const counts = await pool(env).all((feed) => feed.publish(TOPIC, event));
  return counts.reduce((sum, count) => sum + count);
}
