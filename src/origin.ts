/** Whether a page on `origin` is the Worker's own, for a request to `url`. */
export function isOwnOrigin(origin: string, url: URL): boolean {
  // Behind a tunnel, a page on https reaches a Worker that sees http.
  return origin === url.origin || origin === `https://${url.host}`;
}
