export interface Env {
  CARTS: DurableObjectNamespace;
  FEEDS: DurableObjectNamespace;
  /** JSON: each shopper's token, by name. */
  SHOPPERS?: string;
  /** The token of `POST /publish`. */
  PUBLISH_TOKEN?: string;
}
