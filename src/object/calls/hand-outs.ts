import { RpcTarget } from "cloudflare:workers";
import { isObject, kindOf, OBJECT, rebuild } from "../../values/kinds.js";
import { SHALLOW } from "../../values/search.js";
import type { Call } from "../commit/running.js";
import type { DoorHost } from "./calls.js";
import { withDisposer } from "./envelopes.js";
import { Generated, isAsyncGenerator } from "./generators.js";
import { adoptTarget, wrapHandedOut } from "./method-door.js";
import { followReadable, followWritable, mayRunCode } from "./streams.js";

/**
 * What stands in for each stream, since the object's own code may ask a method for one again and
 * again. Each follower stands for itself: an inner method's result passes here a second time when
 * the call returns it.
 */
const followers = new WeakMap<object, object>();

/** One search of a call's result. */
interface Search {
  readonly host: DoorHost;
  readonly call: Call;
  /** What each thing that was met has become. */
  seen?: Map<unknown, unknown>;
}

/** Makes a call of whatever in a result runs the object's code later: a stream, a function, a target. */
export function handOut(result: unknown, host: DoorHost, call: Call): unknown {
  if (Object(result) !== result) return result;
  if (call.origin === "outside" && isAsyncGenerator(result)) {
    return new Generated(result, host.calls.openStream(call));
  }
  return search(result as object, { host, call }, 0);
}

function search(value: object, within: Search, depth: number): unknown {
  const kind = kindOf(value);
  if (kind?.binary || kind?.isClass) return value;
  if (depth < 2 && within.host.loader.fieldsInUse?.isStoredValue(value)) return value;
  if (!kind || depth > SHALLOW) {
    within.seen ??= new Map();
    if (within.seen.has(value)) return within.seen.get(value);
    const replacement = kind ? value : (followers.get(value) ?? follow(value, within));
    within.seen.set(value, replacement);
    if (replacement !== value) followers.set(replacement, replacement);
    if (!kind) return replacement;
  }
  // The caller may be the object's own code, to which a container must stay the same one.
  const inPlace = within.call.origin !== "outside" && !Object.isFrozen(value);
  const items = kind.items(value);
  let replaced: unknown[] | undefined;
  for (let at = 0; at < items.length; at++) {
    const item = items[at];
    // In a list or a Set of that code's, a function may be looked up by its identity.
    if (!isObject(item) && (typeof item !== "function" || (inPlace && kind !== OBJECT))) continue;
    const next = search(item, within, depth + 1);
    if (next === item) continue;
    replaced ??= [...items];
    replaced[at] = next;
  }
  if (!replaced) return value;
  if (!inPlace || !kind.refill) return withDisposer(rebuild(kind, replaced) as object, value);
  if (kind === OBJECT) {
    // Its other properties may be getters.
    for (let at = 1; at < items.length; at += 2) {
      if (replaced[at] !== items[at]) Reflect.set(value, items[at - 1] as string, replaced[at]);
    }
  } else kind.refill(value, replaced);
  return value;
}

function follow(value: object, { host: { calls }, call }: Search): object {
  if (value instanceof Function) return wrapHandedOut(value as () => unknown, calls);
  if (value instanceof RpcTarget) adoptTarget(value, calls);
  if (value instanceof ReadableStream && mayRunCode(value)) {
    // Over raw RPC the caller may be the object's own code, which can read any chunk.
    followers.set(value, followReadable(value, calls.openStream(call), call.origin === "outside"));
  } else if (value instanceof WritableStream && !value.locked) {
    followers.set(value, followWritable(value, calls.openStream(call)));
  } else if (value instanceof Response || value instanceof Request) {
    const { body } = value;
    const isFetched = value instanceof Response && value.url !== "";
    if (!body || isFetched || followers.get(body) === body || !mayRunCode(body)) return value;
    const stream = followReadable(body, calls.openStream(call));
    followers.set(stream, stream);
    if (value instanceof Response) return new Response(stream, value);
    return new Request(value, { body: stream });
  }
  return followers.get(value) ?? value;
}
