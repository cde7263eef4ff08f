import type { Cart } from "./cart.js";
import type { Feed } from "./feed.js";

export interface Env {
  CARTS: DurableObjectNamespace<Cart>;
  FEEDS: DurableObjectNamespace<Feed>;
  /** JSON: each shopper's token, by name. */
  SHOPPERS?: string;
  /** The token of `POST /publish` and of the inspector. */
  PUBLISH_TOKEN?: string;
}
