import { DurableObject } from "cloudflare:workers";
import { carryOver } from "./cache.js";
import { dropStackedProxies } from "./pool.js";

/** The class that each object has at its next wake, by id. */
export const deployed = new Map<string, any>();

/** A namespace's class that stands for whichever class a test has deployed to the object. */
function standIn() {
  function StandIn(ctx, env) {
    dropStackedProxies();
    if (env.IN_MEMORY) carryOver(ctx);
    return new (deployed.get(ctx.id.toString()))(ctx, env);
  }
  // The pool asks the exported class which members RPC may reach.
  StandIn.prototype = new Proxy(DurableObject.prototype, { has: () => true });
  return StandIn;
}

export const OnSqlite = standIn();
export const OnKeyValue = standIn();

export default { fetch: () => new Response(null, { status: 404 }) };
