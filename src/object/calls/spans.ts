import * as platform from "cloudflare:workers";

/** Older runtimes have none, and importing it by name would keep a Worker from starting there. */
const tracing: Tracing | undefined = Reflect.get(platform, "tracing");

/** Cloudflare's own tracing, unless it can tell that a span would not be recorded. Asking costs far less than one. */
export function activeTracing(): Tracing | undefined {
  if (!tracing?.getActiveSpan) return tracing?.enterSpan && tracing;
  return tracing.getActiveSpan()?.isTraced ? tracing : undefined;
}
