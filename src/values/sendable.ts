import { fault, type HyperError, messageOf } from "../error.js";
import { stubs } from "./kinds.js";
import { findProblem } from "./search.js";
import { classNameOf, PLAIN_DATA } from "./storable.js";

/** Whether RPC refuses this object, which is of no known kind. */
export function isRefusedByRpc(value: object): boolean {
  if (stubs.has(value)) return true;
  if (typeof value === "function") return false;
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
    return /does not support serialization|could not be cloned/.test(messageOf(error));
  }
}

/** The promise of a raw RPC call is a function, and no instance of Promise. */
export function isPromise(value: object): boolean {
  return value instanceof Promise || classNameOf(value) === "RpcPromise";
}

/** What is often sent by mistake, and for which registering a class is no remedy. */
const MISTAKES: readonly { is(value: object): boolean; what: string; advice: string }[] = [
  // These two come first, since they answer to almost any name.
  {
    is: (value) => stubs.has(value),
    what: "a typed stub or namespace",
    advice: "Send the object's name or stub.$id.toString(), and get a stub on the other side.",
  },
  { is: isPromise, what: "a promise", advice: "Await it first." },
  {
    is: (value) => Symbol.asyncIterator in value && "next" in value,
    what: "an async iterator",
    advice:
      "Only an async generator that is a call's whole result streams, and never in a batch. Otherwise send await Array.fromAsync(iterator).",
  },
  {
    is: (value) => Symbol.iterator in value && "next" in value,
    what: "an iterator",
    advice: "Send an array, [...iterator], or stream it from an async generator method.",
  },
];

/** Says where the first object of no known kind is that `isRefused`, and what it is. */
export function findInstance(
  name: string,
  root: unknown,
  isRefused: (value: object) => boolean,
): string | undefined {
  return findProblem(name, root, (value, kind) => {
    if (kind || typeof value === "symbol" || !isRefused(value as object)) return undefined;
    const mistake = MISTAKES.find(({ is }) => is(value as object));
    return `it is ${mistake?.what ?? `an instance of ${classNameOf(value as object)}`}`;
  });
}

function adviceFor(found: string): string {
  const mistake = MISTAKES.find(({ what }) => found.endsWith(`: it is ${what}`));
  return mistake?.advice ?? PLAIN_DATA;
}

export function unsendableArgument(found: string): HyperError {
  return fault("BAD_REQUEST", `Cannot send ${found}. ${adviceFor(found)}`);
}

export function unsendableResult(found: string): HyperError {
  return fault(
    "UNSENDABLE",
    `Cannot send ${found}. The call has run, and its changes are stored. ${adviceFor(found)}`,
  );
}

/** Both ends of a stream give it, since RPC carries no stream's error. */
export const ONLY_BYTES: string =
  "RPC carries only streams of bytes. To stream other values, make the method an async generator.";

/** RPC takes any chunk but bytes or text for the end of the stream, and says nothing. */
export function requireSendableChunk(chunk: unknown): void {
  if (ArrayBuffer.isView(chunk) || chunk instanceof ArrayBuffer || typeof chunk === "string")
    return;
  const error = fault("UNSENDABLE", `Cannot send a stream's chunk. ${ONLY_BYTES}`);
  // The reader learns only that the stream broke off.
  console.error(error);
  throw error;
}
