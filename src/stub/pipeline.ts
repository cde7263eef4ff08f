import { toHyperError } from "../error.js";
import { isMemberName, isProbe } from "./surface.js";

// `stub.cursor().next()`: a call's promise has the members of its result. A call of one is sent at
// once, on the platform's own promise, and so takes no round trip of its own.

type Path = readonly string[];

/** The platform's promise of a result, and the path to the result in it. */
interface Sent {
  readonly promise: unknown;
  readonly path: Path;
}

const SENT = Symbol("sent");

type Pipelined = Promise<unknown> & { [SENT]?: Sent | undefined };

const follow = (value: unknown, path: Path): unknown =>
  path.reduce((owner, key) => (owner as Record<string, unknown>)[key], value);

/** Calls what `path` leads to, as a method of its owner. */
function invoke(value: unknown, path: Path, args: unknown[]): unknown {
  const owner = follow(value, path.slice(0, -1)) as Record<string, (...args: unknown[]) => unknown>;
  return (owner[path.at(-1) as string] as (...args: unknown[]) => unknown)(...args);
}

function asHyperError(error: unknown): never {
  throw toHyperError(error);
}

function call(parent: Pipelined, path: Path, args: unknown[]): Promise<unknown> {
  const sent = parent[SENT];
  if (!sent)
    return pipelined(parent.then((value) => invoke(value, path, args)).catch(asHyperError));
  const promise = invoke(sent.promise, [...sent.path, ...path], args) as Promise<unknown>;
  const result = promise.then((value) => value, asHyperError);
  // If the first call fails, so does this one, and the first one's error is the one that tells why.
  result.catch(() => {});
  return pipelined(
    parent.then(() => result),
    { promise, path: [] },
  );
}

/** A member of a result that has yet to come. It can be awaited, called, or looked into. */
function member(parent: Pipelined, path: Path): unknown {
  return new Proxy(() => {}, {
    apply: (_, __, args) => call(parent, path, args),
    get(_, key) {
      if (key === "then" || key === "catch" || key === "finally") {
        const read = parent.then((value) => follow(value, path)).catch(asHyperError);
        return read[key].bind(read);
      }
      return isMemberName(key) && !isProbe(key) ? member(parent, [...path, key]) : undefined;
    },
  });
}

/** Answers for each name that a promise does not have. */
const MEMBERS: object = new Proxy(Object.create(Promise.prototype), {
  get(target, key, promise) {
    const isMember = !(key in target) && isMemberName(key) && !isProbe(key);
    return isMember && SENT in promise ? member(promise, [key]) : Reflect.get(target, key);
  },
});

function dispose(this: Pipelined): void {
  this.then(
    (value) => (value as Partial<Disposable> | null)?.[Symbol.dispose]?.(),
    () => {},
  );
}

/** `await` reads `constructor` at every call, and finds it here without going through the Proxy. */
const PROTOTYPE: object = Object.create(MEMBERS, {
  constructor: { value: Promise, writable: true },
  [Symbol.dispose]: { value: dispose, writable: true },
});

/** Gives `promise` the members of its result. Without `sent`, their calls wait for that result. */
export function pipelined(promise: Pipelined, sent?: Sent): Promise<unknown> {
  promise[SENT] = sent;
  return Object.setPrototypeOf(promise, PROTOTYPE);
}
