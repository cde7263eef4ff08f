import { fault, type HyperError, messageOf } from "../error.js";
import { isObject, kindOf, stubs } from "./kinds.js";
import { classNameOf, stepTo } from "./storable.js";

/** Whether RPC refuses this object, which is of no known kind. */
export function isRefusedByRpc(value: object): boolean {
  if (stubs.has(value) || typeof value === "function") return false;
  let root = Object.getPrototypeOf(value);
  while (root && ![Object.prototype, null].includes(Object.getPrototypeOf(root))) {
    root = Object.getPrototypeOf(root);
  }
  const Base = root && Object.hasOwn(root, "constructor") && root.constructor;
  if (!Base || !Function.prototype.toString.call(Base).includes("[native code]")) return true;
  // RPC carries more of the platform's classes than any list here could keep up with.
  if (/^(RpcTarget|Error|Array|Map|Set|TypedArray|.*Stream|Body|EventTarget)$/.test(Base.name))
    return false;
  try {
    structuredClone(value);
    return false;
  } catch (error) {
    return /does not support serialization/.test(messageOf(error));
  }
}

/** Says where the first object of no known kind is that `isRefused`, and what it is. */
export function findInstance(
  path: string,
  value: unknown,
  isRefused: (value: object) => boolean,
  seen = new Set<unknown>(),
): string | undefined {
  if (Object(value) !== value || seen.has(value)) return undefined;
  seen.add(value);
  const kind = isObject(value) ? kindOf(value) : undefined;
  if (!kind) {
    const instance = value as object;
    return isRefused(instance)
      ? `${path}: it is an instance of ${classNameOf(instance)}`
      : undefined;
  }
  const items = kind.binary ? [] : kind.items(value);
  for (let at = 0; at < items.length; at++) {
    if (Object(items[at]) !== items[at]) continue;
    const found = findInstance(path + stepTo(kind, items, at), items[at], isRefused, seen);
    if (found) return found;
  }
  return undefined;
}

const ADVICE = "Send plain data, or call registerClass on both sides.";

export function unsendableArgument(found: string): HyperError {
  return fault("BAD_REQUEST", `Cannot send ${found}. ${ADVICE}`);
}

export function unsendableResult(found: string): HyperError {
  return fault(
    "UNSENDABLE",
    `Cannot send ${found}. The call has run, and its changes are stored. ${ADVICE}`,
  );
}
