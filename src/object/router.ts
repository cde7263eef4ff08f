import type { IRequest, IttyRouterType } from "itty-router";
import { IttyRouter } from "itty-router/IttyRouter";
import { fault, toHyperError } from "../error.js";
import { replyWith } from "../error-response.js";

/** An itty-router. */
export type HyperRouter = IttyRouterType<IRequest>;

export function createRouter(): HyperRouter {
  const router = IttyRouter();
  // The name of `fetch` in the itty-router of @ticketbridge/hyper-durable.
  router.handle = router.fetch;
  return router;
}

/** Hands a request to the router. No answer is a 404, and a throw is an error reply. */
export async function route(
  router: HyperRouter,
  request: Request,
  report: (error: unknown, path: string, via: "route") => void,
): Promise<Response> {
  try {
    const handle = Object.hasOwn(router, "fetch") ? router.fetch : router.handle;
    const response = await (handle as HyperRouter["fetch"])(request);
    return response ?? errorResponse(fault("NOT_FOUND", "Not found"));
  } catch (error) {
    report(error, new URL(request.url).pathname, "route");
    return errorResponse(error);
  }
}

/** The reply of the library's own routes. Unlike `errorToResponse`, it gives any error's message. */
export function errorResponse(thrown: unknown): Response {
  const error = toHyperError(thrown);
  const { code, status = 500 } = error;
  if (code === "THROWN" && status >= 500) console.error(thrown);
  return replyWith(error);
}
