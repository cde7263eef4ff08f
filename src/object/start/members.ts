import { fault } from "../../error.js";
import { Defaults } from "../../state/fields/defaults.js";
import { checkKey } from "../../storage/layout.js";
import { isObject, kindOf, stubs } from "../../values/kinds.js";
import type { AnyFunction } from "../data-types.js";
import type { Plugin } from "../plugin.js";
import {
  defineHidden,
  findProperty,
  isInternal,
  isReserved,
  PROPERTIES,
  reserved,
} from "./names.js";

type Instance = Record<string, unknown>;

/** Gives a function that an own property holds the commits that a method has. */
type WrapFunction = (value: AnyFunction, name: string) => unknown;

/** Tells apart what an object holds: fields, what is never stored, and what is never reachable. */
export class Members {
  readonly className: string;
  transient: readonly string[] = [];
  readonly #object: Instance;
  readonly #handles = new Set<unknown>();
  /** A tracing tool may give a new Proxy of `storage.sql` at each read, so these go by their class. */
  readonly #handleClasses = new Set<unknown>();
  readonly #internals = new Set<string>();
  /** The own properties that the library set, to notice a field that takes their place. */
  readonly #fixed = new Map<string, unknown>();

  readonly #wrap: WrapFunction;

  constructor(object: object, ctx: DurableObjectState, env: unknown, wrap: WrapFunction) {
    this.#wrap = wrap;
    this.#object = object as Instance;
    this.className = object.constructor.name;
    const { storage } = ctx;
    const bindings = Object.values(env ?? {}).filter(isBinding);
    for (const handle of [ctx, env, storage, storage.sql, storage.kv, ...bindings]) {
      if (Object(handle) === handle) this.#handles.add(handle);
    }
    for (const handle of [storage, storage.sql, storage.kv]) {
      if (handle && !kindOf(handle)) this.#handleClasses.add(Object.getPrototypeOf(handle));
    }
  }

  /** Sets an own property that no field may replace. */
  fix(name: string, value: unknown): void {
    this.#fixed.set(name, value);
    defineHidden(this.#object, name, value);
  }

  /** An own property hides the method of the same name from raw RPC. */
  hideMethods(names: readonly string[]): void {
    for (const name of names) {
      const method = findProperty(this.#object, name)?.value;
      if (typeof method === "function") this.fix(name, method);
    }
  }

  add({ handles = [], internals = [] }: Plugin): void {
    for (const handle of handles) this.#handles.add(handle);
    for (const name of internals) this.#internals.add(name);
    this.hideMethods(internals);
  }

  isHandle(value: unknown): boolean {
    if (Object(value) !== value) return false;
    if (this.#handles.has(value) || stubs.has(value as object)) return true;
    return this.#handleClasses.has(Object.getPrototypeOf(value));
  }

  isInternal(name: string): boolean {
    return isInternal(name) || this.#internals.has(name);
  }

  readonly isUnstored = (value: unknown): boolean =>
    typeof value === "function" || this.isHandle(value);

  readonly isField = (name: string): boolean => {
    const property = Object.getOwnPropertyDescriptor(this.#object, name);
    if (!property || !("value" in property) || this.#fixed.has(name)) return false;
    const { value } = property;
    if (typeof value === "function") {
      // Code may have kept the function in order to compare it, so one that came late stays as it
      // is, unless it is sure to wait.
      if (Reflect.get(value, Symbol.toStringTag) === "AsyncFunction") this.#wrapOwn(name);
      return false;
    }
    try {
      if (this.#isReserved(name)) throw reserved(this.className, name);
      if (this.isUnstored(value) || this.transient.includes(name)) return false;
      checkKey("A field's name", name);
      return true;
    } catch (error) {
      delete this.#object[name];
      throw error;
    }
  };

  readonly isTaken = (name: string): boolean =>
    name in this.#object || this.#isReserved(name) || this.transient.includes(name);

  #isReserved(name: string): boolean {
    return isReserved(name) || this.#internals.has(name);
  }

  /** Puts back what the library set. Throws if something else had taken its place. */
  checkFixed(): void {
    let taken: string | undefined;
    this.#fixed.forEach((value, name) => {
      const now = this.#object[name];
      if (now === value) return;
      const bothFunctions = typeof value === "function" && typeof now === "function";
      if (bothFunctions || (name === "router" && isRouter(now))) this.fix(name, now);
      else {
        // A declaration with no value, such as `env: Env`, sets undefined.
        if (now !== undefined) taken = name;
        this.fix(name, value);
      }
    });
    if (taken) throw reserved(this.className, taken);
  }

  #wrapOwn(name: string): void {
    const { value } = Object.getOwnPropertyDescriptor(this.#object, name) ?? {};
    if (!(value instanceof Function) || this.isHandle(value) || this.#fixed.has(name)) return;
    Reflect.set(this.#object, name, this.#wrap(value as AnyFunction, name));
  }

  /** Reads the fields that the constructor left, with their defaults. */
  findDefaults(transient: readonly string[]): Defaults {
    const object = this.#object;
    this.transient = transient;
    for (const name of PROPERTIES) {
      if (name in Object.getPrototypeOf(object)) throw reserved(this.className, name);
    }
    this.checkFixed();
    for (const [name, value] of this.#fixed) defineHidden(object, name, value);
    for (const name of Object.getOwnPropertyNames(object)) this.#wrapOwn(name);
    if (Array.isArray(Object.getOwnPropertyDescriptor(object, "options")?.value?.transient)) {
      throw fault("BAD_CONFIG", `${this.className}.options must be static.`);
    }
    const defaults = new Defaults();
    for (const name of Object.keys(object).filter(this.isField)) {
      defaults.add(name, `${this.className}.${name}`, object[name]);
    }
    return defaults;
  }
}

/** A JSON variable is data, and a field that starts from one must be stored like any other. */
function isBinding(value: unknown): boolean {
  if (!isObject(value)) return false;
  return !kindOf(value) || Object.values(value).some((member) => typeof member === "function");
}

function isRouter(value: unknown): boolean {
  return isObject(value) && Array.isArray(Reflect.get(value, "routes"));
}
