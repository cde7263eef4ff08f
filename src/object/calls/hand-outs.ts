import { RpcTarget } from "cloudflare:workers";
import { ARRAY, isObject, kindOf, OBJECT } from "../../values/kinds.js";
import type { Call } from "../commit/running.js";
import type { Calls } from "./calls.js";
import { Generated, isAsyncGenerator } from "./generators.js";
import { adoptTarget, wrapHandedOut } from "./method-door.js";
import { followReadable, followWritable, mayRunCode } from "./streams.js";

/** Deeper than this, the search starts to remember where it has been, in case of a cycle. */
const SHALLOW = 3;

/** What is followed already. An inner method's result passes here again when the call returns it. */
const followed = new WeakSet<object>();

const followers = new WeakMap<object, object>();

/** One search of a call's result. */
interface Search {
  readonly calls: Calls;
  readonly call: Call;
  isStored(value: object): boolean;
  /** What each thing that was met has become. */
  seen?: Map<unknown, unknown>;
}

/** Makes a call of whatever in a result runs the object's code later: a stream, a function, a target. */
export function handOut(
  result: unknown,
  calls: Calls,
  call: Call,
  isStored: (value: object) => boolean,
): unknown {
  if (Object(result) !== result) return result;
  if (call.origin === "outside" && isAsyncGenerator(result)) {
    return new Generated(result, calls.openStream(call));
  }
  return search(result as object, { calls, call, isStored }, 0);
}

function search(value: object, within: Search, depth: number): unknown {
  const kind = kindOf(value);
  if (kind?.binary || kind?.isClass || (depth < 2 && within.isStored(value))) return value;
  if (!kind || depth > SHALLOW) {
    within.seen ??= new Map();
    if (within.seen.has(value)) return within.seen.get(value);
    const replacement = kind || followed.has(value) ? value : followOnce(value, within);
    within.seen.set(value, replacement);
    if (replacement !== value) followed.add(replacement);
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
  if (inPlace && kind === OBJECT) {
    // Its other properties may be getters.
    for (let at = 1; at < items.length; at += 2) {
      if (replaced[at] !== items[at]) Reflect.set(value, items[at - 1] as string, replaced[at]);
    }
    return value;
  }
  if (inPlace && kind.refill) {
    kind.refill(value, replaced);
    return value;
  }
  const built = kind === ARRAY ? replaced : (kind.build(replaced) as object);
  const dispose = Reflect.get(value, Symbol.dispose);
  return dispose ? Object.assign(built, { [Symbol.dispose]: dispose.bind(value) }) : built;
}

/** The object's own code may ask a method for one stream again and again. */
function followOnce(value: object, within: Search): object {
  if (!(value instanceof ReadableStream || value instanceof WritableStream))
    return follow(value, within);
  const follower = followers.get(value) ?? follow(value, within);
  followers.set(value, follower);
  return follower;
}

function follow(value: object, { calls, call }: Search): object {
  if (value instanceof Function) return wrapHandedOut(value as () => unknown, calls);
  if (value instanceof RpcTarget) adoptTarget(value, calls);
  else if (value instanceof ReadableStream) {
    if (mayRunCode(value)) return followReadable(value, calls.openStream(call));
  } else if (value instanceof WritableStream) {
    if (!value.locked) return followWritable(value, calls.openStream(call));
  } else if (value instanceof Response || value instanceof Request) {
    const { body } = value;
    const isFetched = value instanceof Response && value.url !== "";
    if (!body || isFetched || followed.has(body) || !mayRunCode(body)) return value;
    const stream = followReadable(body, calls.openStream(call));
    followed.add(stream);
    if (value instanceof Response) return new Response(stream, value);
    return new Request(value, { body: stream });
  }
  return value;
}
