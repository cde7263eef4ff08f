import { fault } from "../error.js";
import type { Step } from "../protocol.js";
import { recordBatch } from "./batch.js";
import type { Link, Mode } from "./link.js";
import { checkRetry, type RetryOptions } from "./retry.js";
import { storageSurface, surface } from "./surface.js";

/** Whether a name is known not to be a field, so that it is never read ahead of a call. */
export type NeverRead = (name: string) => boolean;

/** Names that test runners and loggers try on any object. */
const PROBES = /^(@@|asymmetricMatch$|nodeType$|tagName$|hasAttribute$|inspect$|_isMockFunction$)/;

/** The Proxy behind `HyperStub`. */
export function createStub(link: Link, neverRead: NeverRead, mode: Mode = {}): object {
  const derive = (more: Mode): object => createStub(link, neverRead, { ...mode, ...more });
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
    fetch: (...args: unknown[]) => link.fetch(...args),
    $retry: (options: RetryOptions = {}) => derive({ retry: checkRetry(options) }),
    $once(key: string) {
      if (typeof key === "string" && key !== "") return derive({ once: key });
      throw fault("BAD_REQUEST", "The key of $once must be a string that is not empty.");
    },
    async $batch(build: (batch: unknown) => unknown, options?: { atomic?: boolean }) {
      return await send(["batch", options?.atomic ? "atomic" : "", recordBatch(build)]);
    },
    $init(input: unknown) {
      const creating: Mode = { ...mode, init: [input] };
      const create = lazy(async () => {
        link.sendEarlierReads();
        await link.send(["init", "", []], creating);
        return stub;
      });
      // Unlike any other stub, this one can be awaited.
      const next = createStub(link, neverRead, creating);
      return new Proxy(next, { get: (_, key) => Reflect.get(key in create ? create : next, key) });
    },
  };

  /** Both a read and a call, since only the object knows which the name is. */
  const member = (name: string): unknown => {
    let reading: Promise<unknown> | undefined;
    const read = (): Promise<unknown> => {
      link.undecided.delete(read);
      if (!reading) {
        reading = link.send(["get", name, []], mode);
        // A read that was sent ahead may never be awaited.
        reading.catch(() => {});
      }
      return reading;
    };
    if (!neverRead(name) && !PROBES.test(name)) link.undecided.add(read);
    const call = (...args: unknown[]): Promise<unknown> => {
      link.undecided.delete(read);
      return send(["call", name, args]);
    };
    return Object.assign(call, lazy(read));
  };

  const stub = surface<object>(own, member);
  return stub;
}

/** A promise's methods, which start `work` at their first use. */
function lazy<T>(work: () => Promise<T>): Omit<Promise<T>, symbol> {
  let started: Promise<T> | undefined;
  const promise = (): Promise<T> => {
    started ??= work();
    return started;
  };
  return {
    // biome-ignore lint/suspicious/noThenProperty: awaiting is what starts the work
    then: (resolved, rejected) => promise().then(resolved, rejected),
    catch: (rejected) => promise().catch(rejected),
    finally: (settled) => promise().finally(settled),
  };
}
