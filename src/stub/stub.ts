import { fault } from "../error.js";
import type { Step } from "../protocol.js";
import { stubs } from "../values/kinds.js";
import { recordBatch } from "./batch.js";
import type { Link, Mode } from "./link.js";
import { callStep } from "./named-methods.js";
import { checkRetry, type RetryOptions } from "./retry.js";
import { storageSurface, surface } from "./surface.js";

/** Whether the stub's class is known to have a method of this name. */
export type IsMethod = (name: string) => boolean;

/** Names that test runners and loggers try on any object. */
const PROBES = /^(@@|asymmetricMatch$|nodeType$|tagName$|hasAttribute$|inspect$|_isMockFunction$)/;

/** The Proxy behind `HyperStub`. */
export function createStub(link: Link, isMethod: IsMethod, mode: Mode = {}): object {
  const derive = (more: Mode): object => createStub(link, isMethod, { ...mode, ...more });
  const send = (step: Step): Promise<unknown> => {
    link.sendEarlierReads();
    return link.send(step, mode);
  };

  const own = {
    $id: link.id,
    get $raw() {
      return link.native;
    },
    get $storage() {
      return storageSurface(send);
    },
    async fetch(...args: unknown[]) {
      if (mode.once !== undefined)
        throw fault("BAD_REQUEST", "$once cannot cover fetch. Call a method.");
      if (mode.init) await send(["init", "", []]);
      return await link.fetch(...args);
    },
    $retry: (options: RetryOptions = {}) => derive({ retry: checkRetry(options) }),
    $once(key: string) {
      if (typeof key === "string" && key !== "") return derive({ once: key });
      throw fault("BAD_REQUEST", "The key of $once must be a string that is not empty.");
    },
    async $batch(build: (batch: unknown) => unknown, options?: { atomic?: boolean }) {
      return await send(["batch", options?.atomic ? "atomic" : "", recordBatch(build, isMethod)]);
    },
    $init(input: unknown) {
      const creating: Mode = { ...mode, init: [input] };
      const create = ahead(link, () => link.send(["init", "", []], creating).then(() => stub));
      link.undecided.add(create);
      // Unlike any other stub, this one can be awaited. If it is used instead, that call creates.
      const awaitable = thenable(create);
      const next = createStub(link, isMethod, creating);
      const both = new Proxy(next, {
        get(_, key) {
          if (Object.hasOwn(awaitable, key)) return Reflect.get(awaitable, key);
          link.undecided.delete(create);
          return Reflect.get(next, key);
        },
      });
      stubs.add(both);
      return both;
    },
  };

  /** Both a read and a call, since only the object knows which the name is. */
  const member = (name: string): unknown => {
    const read = ahead(link, () => link.send(["get", name, []], mode));
    if (!isMethod(name) && !PROBES.test(name)) link.undecided.add(read);
    const call = (...args: unknown[]): Promise<unknown> => {
      link.undecided.delete(read);
      return send(callStep(name, args, isMethod));
    };
    return Object.assign(call, thenable(read));
  };

  const stub = surface<object>(own, member);
  stubs.add(stub);
  return stub;
}

/** A message that is sent once: when it is awaited, or ahead of a later call. */
function ahead<T>(link: Link, send: () => Promise<T>): () => Promise<T> {
  let sent: Promise<T> | undefined;
  const start = (): Promise<T> => {
    link.undecided.delete(start);
    if (!sent) {
      sent = send();
      // One that was sent ahead may never be awaited.
      sent.catch(() => {});
    }
    return sent;
  };
  return start;
}

/** The methods of the promise that `start` gives. */
function thenable<T>(start: () => Promise<T>): Omit<Promise<T>, symbol> {
  return {
    // biome-ignore lint/suspicious/noThenProperty: awaiting is what sends the message
    then: (resolved, rejected) => start().then(resolved, rejected),
    catch: (rejected) => start().catch(rejected),
    finally: (settled) => start().finally(settled),
  };
}
