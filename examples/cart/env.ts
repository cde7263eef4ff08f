export interface Env {
  CARTS: DurableObjectNamespace;
  FEEDS: DurableObjectNamespace;
  /** JSON: each shopper's token, by name. */
  SHOPPERS?: string;
  /** The token of `POST /publish` and of the inspector. */
  PUBLISH_TOKEN?: string;
}
