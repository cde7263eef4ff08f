// The cart example, with the demo's secrets and with rooms that say when they wake.
import worker, { Feed as ExampleFeed } from "../../examples/cart/index.js";

export { Cart } from "../../examples/cart/index.js";

const SECRETS = { SHOPPERS: '{"ann":"demo-ann"}', PUBLISH_TOKEN: "demo-publisher" };

export class Feed extends ExampleFeed {
  #wake = crypto.randomUUID();

  constructor(ctx, env) {
    super(ctx, { ...env, ...SECRETS });
  }

  census() {
    return { wake: this.#wake, sockets: this.getConnections().length };
  }
}

export default {
  async fetch(request, env) {
    if (!request.url.endsWith("/rooms")) return await worker.fetch(request, { ...env, ...SECRETS });
    const rooms = [0, 1, 2, 3].map((shard) => env.FEEDS.getByName(`feed-${shard}`).census());
    return Response.json(await Promise.all(rooms));
  },
};
