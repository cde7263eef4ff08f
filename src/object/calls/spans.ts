import * as platform from "cloudflare:workers";

/** Older runtimes have none, and importing it by name would keep a Worker from starting there. */
const tracing: Tracing | undefined = Reflect.get(platform, "tracing");

/** Runs `work` in a span of Cloudflare's own tracing, where the RPC itself shows only as `__hyper`. */
export function inSpan<T>(className: string, member: string, work: () => T): T {
  return tracing?.enterSpan ? tracing.enterSpan(`${className}.${member}`, work) : work();
}
