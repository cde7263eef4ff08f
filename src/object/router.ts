import type { IRequest, IttyRouterType } from "itty-router";
import { IttyRouter } from "itty-router/IttyRouter";
import { fault, publicIssuesOf, publicMessageOf, toHyperError } from "../error.js";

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

/** The reply `{ errors: [{ message, details }] }`, with the error's status and never its stack. */
export function errorResponse(thrown: unknown): Response {
  const error = toHyperError(thrown);
  const { details, status = 500, allow, code } = error;
  const message = publicMessageOf(error);
  const isErrorStatus = Number.isInteger(status) && status >= 400 && status <= 599;
  if (code === "THROWN" && status >= 500) console.error(thrown);
  return Response.json(
    { errors: [{ message, details, issues: publicIssuesOf(error) }] },
    { status: isErrorStatus ? status : 500, headers: allow ? { Allow: allow } : {} },
  );
}
