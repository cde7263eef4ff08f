import { errorToResponse, HyperError } from "hyper-durable";
import { routeAdmin } from "hyper-durable/admin";
import { admitPublisher, isPublisher, shopperOf } from "./auth.js";
import type { Env } from "./env.js";
import { listen, publish } from "./events.js";
import { yoga } from "./graphql.js";
import * as input from "./input.js";
import { serveMcp } from "./mcp.js";
import { shopFor } from "./shop.js";

export { Cart } from "./cart.js";
export { Feed } from "./feed.js";

async function serve(request: Request, env: Env): Promise<Response> {
  const { pathname } = new URL(request.url);
  const token = request.headers.get("Authorization")?.match(/^Bearer +(.+)$/i)?.[1];
  const shop = () => shopFor(env, shopperOf(env, token) ?? refuse("a shopper's"));

  const authorize = () => admitPublisher(env, request);
  const inspector = await routeAdmin(request, { carts: env.CARTS }, { authorize });
  if (inspector) return inspector;
  if (pathname === "/graphql") {
    // A browser's WebSocket cannot send a header, so its token comes in its first message.
    if (request.headers.get("Upgrade")?.toLowerCase() === "websocket")
      return await listen(env, request);
    return await yoga.fetch(request, { shop: shop() });
  }
  if (pathname === "/mcp") return await serveMcp(request, shop());
  if (pathname === "/publish" && request.method === "POST") {
    if (!isPublisher(env, token)) refuse("the publisher's");
    const notice = input.check(input.notice, await request.json().catch(() => undefined));
    return Response.json({ sent: await publish(env, { kind: "NOTICE", ...notice }) });
  }
  throw new HyperError("Try /graphql, /mcp, /admin/ or POST /publish", { status: 404 });
}

function refuse(whose: string): never {
  throw new HyperError(`Send ${whose} token as Authorization: Bearer <token>`, { status: 401 });
}

export default {
  async fetch(request: Request, env: Env): Promise<Response> {
    try {
      return await serve(request, env);
    } catch (error) {
      const response = errorToResponse(error);
      if (response.status === 401) response.headers.set("WWW-Authenticate", "Bearer");
      return response;
    }
  },
};
