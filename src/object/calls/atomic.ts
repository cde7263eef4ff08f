import { fault } from "../../error.js";
import type { Parts } from "../parts.js";
import { findProperty } from "../start/names.js";
import { isPromise } from "./steps.js";

/** `destroy` and `reset` cannot be undone, and `toObject` changes nothing. */
const NEVER_ATOMIC = ["destroy", "reset", "toObject"];

/** "AsyncFunction", "GeneratorFunction", "AsyncGeneratorFunction", or undefined for a plain one. */
const kindOf = (method: unknown): string | undefined => Object(method)[Symbol.toStringTag];

/** The classes whose lists have been checked, so that each warns once. */
const checked = new WeakSet<object>();

/** Runs the methods of `options.atomic` as transactions. */
export class Atomic {
  readonly #host: Parts;

  /** Undefined for a class that has no atomic methods. Warns of a name that cannot be one. */
  static of(host: Parts): Atomic | undefined {
    const { options, object, members } = host;
    const atomic = new Atomic(host);
    if (options.atomic === true) return atomic;
    // It is no error, since a class of an earlier release may have this key for its own use.
    for (const name of checked.has(object.constructor) ? [] : options.atomic) {
      if (atomic.#canBe(name)) continue;
      console.warn(
        `${members.className}.options.atomic lists "${name}", which is not a method that can run as a transaction.`,
      );
    }
    checked.add(object.constructor);
    return options.atomic.length > 0 ? atomic : undefined;
  }

  private constructor(host: Parts) {
    this.#host = host;
  }

  /** Whether the member is a method that one transaction can hold. A generator outlives its call. */
  #canBe(name: string): boolean {
    const { object, members } = this.#host;
    if (members.isInternal(name) || NEVER_ATOMIC.includes(name)) return false;
    const method = findProperty(object, name)?.value;
    return typeof method === "function" && !kindOf(method)?.includes("Generator");
  }

  has(name: string): boolean {
    const { options, store } = this.#host;
    if (options.atomic !== true && !options.atomic.includes(name)) return false;
    // A view may only read, so it has nothing to take back.
    return !store.watcher && this.#canBe(name);
  }

  /**
   * For a door whose caller waits in any case: runs `work`, which calls the member `name`, as a
   * transaction if that is atomic. `last` is given the result, and its writes join the commit.
   */
  run<T>(name: string, work: () => T, last?: (value: unknown) => void): T | Promise<Awaited<T>> {
    if (!this.has(name)) return work();
    this.#host.store.requireSqlite(`The atomic method ${name}`);
    return this.#host.transactions.run(work, last) as Promise<Awaited<T>>;
  }

  /**
   * For raw RPC and the object's own code, which look alike and call the method directly. A method
   * that is not async must give its result at once, so it gets a synchronous transaction.
   */
  apply(name: string, method: unknown, work: () => unknown, isInner: boolean): unknown {
    const { options, store, transactions, members } = this.#host;
    // `true` is about the ways in. It must not make a transaction of each helper that they call.
    const isCovered = options.atomic === true && (isInner || store.undo.isOpen);
    if (isCovered || !this.has(name)) return work();
    if (kindOf(method) === "AsyncFunction") return this.run(name, work);
    store.requireSqlite(`The atomic method ${name}`);
    const result = transactions.runSync(work);
    if (!isPromise(result) || store.undo.isOpen) return result;
    return result.finally(() => {
      throw fault(
        "BAD_CONFIG",
        `${members.className}.${name} is atomic and returns a promise, so declare it async. This call has run, and what followed its first await was in no transaction.`,
      );
    });
  }
}
