import { HyperError, isLibraryCode, publicIssuesOf, publicMessageOf } from "./error.js";

/** The library's codes that speak of the request. The messages of the rest can hold stored keys. */
const ABOUT_THE_REQUEST = ["BAD_REQUEST", "FORBIDDEN", "NOT_FOUND"];

/**
 * The reply to whatever a Worker's route has caught, fit for the public. A HyperError that you gave
 * a status is sent with its message. Any other failure is logged, and sent without its own words.
 *
 * @example
 * try { return Response.json(await show.hold(seats)); }
 * catch (error) { return errorToResponse(error); }
 */
export function errorToResponse(thrown: unknown): Response {
  if (thrown instanceof HyperError && isForPublic(thrown)) return replyWith(thrown);
  console.error(thrown);
  const code = thrown instanceof HyperError ? thrown.code : "THROWN";
  return replyWith(new HyperError("The request failed", { code, status: statusOf(thrown) }));
}

function isForPublic({ code, status }: HyperError): boolean {
  return isErrorStatus(status) && (!isLibraryCode(code) || ABOUT_THE_REQUEST.includes(code));
}

function statusOf(thrown: unknown): number | undefined {
  const { retryable, overloaded }: Partial<HyperError> = Object(thrown);
  if (retryable === true || overloaded === true) return 503;
  // Another library's status, such as a 401 from an API that a method called, is not this request's.
  return thrown instanceof HyperError && thrown.code !== "THROWN" ? thrown.status : 500;
}

function isErrorStatus(status: number | undefined): status is number {
  return Number.isInteger(status) && (status as number) >= 400 && (status as number) <= 599;
}

/** The reply `{ errors: [{ code, message, details }] }`, with the error's status and never its stack. */
export function replyWith(error: HyperError): Response {
  const { code, details, status, allow } = error;
  return Response.json(
    { errors: [{ code, message: publicMessageOf(error), details, issues: publicIssuesOf(error) }] },
    { status: isErrorStatus(status) ? status : 500, headers: allow ? { Allow: allow } : {} },
  );
}
