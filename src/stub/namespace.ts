import { fault } from "../error.js";
import { stubs } from "../values/kinds.js";
import { Link } from "./link.js";
import type { IsMethod } from "./named-methods.js";
import { createStub } from "./stub.js";
import type { HyperStub, InstanceOf } from "./types.js";

/** A Durable Object namespace, or a wrapper of one. Its other methods are looked up on use. */
export interface NamespaceLike {
  get(id: DurableObjectId, options?: never): unknown;
  idFromName(name: string): DurableObjectId;
}

/** What every class that extends HyperDurable has. */
export interface HyperObject {
  __hyper(...args: never[]): unknown;
}

export type HyperClass<T = HyperObject> = abstract new (...args: never[]) => T;

type GetOptions = DurableObjectNamespaceGetDurableObjectOptions;

/**
 * A namespace whose stubs are typed HyperStubs.
 * The second parameter is ignored; @ticketbridge/hyper-durable has it.
 */
export class HyperNamespaceProxy<T, _Env = unknown> {
  /** The platform's namespace. */
  readonly namespace: DurableObjectNamespace;
  /** The class, if it was given. */
  readonly ref: HyperClass<T> | undefined;

  constructor(namespace: NamespaceLike, Class?: HyperClass<T>) {
    checkNamespace("The namespace", namespace);
    if (Class !== undefined) checkClass(Class);
    this.namespace = namespace as DurableObjectNamespace;
    this.ref = Class;
    stubs.add(this);
  }

  // These are fields so that they work when taken off the namespace, as the older package's do.

  readonly idFromName = (name: string): DurableObjectId => this.namespace.idFromName(name);

  readonly idFromString = (id: string): DurableObjectId => this.namespace.idFromString(id);

  readonly newUniqueId = (options?: DurableObjectNamespaceNewUniqueIdOptions): DurableObjectId =>
    this.namespace.newUniqueId(options);

  readonly get = (id: DurableObjectId, options?: GetOptions): HyperStub<T> => {
    const link = new Link(id, () => this.namespace.get(id, options));
    return createStub(link, this.#isMethod) as HyperStub<T>;
  };

  readonly getByName = (name: string, options?: GetOptions): HyperStub<T> =>
    this.get(this.idFromName(name), options);

  /** The object whose id has this `toString()`. */
  readonly getByString = (id: string, options?: GetOptions): HyperStub<T> =>
    this.get(this.idFromString(id), options);

  readonly jurisdiction = (jurisdiction: DurableObjectJurisdiction): HyperNamespaceProxy<T> =>
    new HyperNamespaceProxy(this.namespace.jurisdiction(jurisdiction), this.ref);

  readonly #isMethod: IsMethod = (name) => {
    const prototype = this.ref?.prototype;
    if (!prototype || !(name in prototype)) return false;
    // Reading the member would run a getter.
    for (let owner = prototype; owner; owner = Object.getPrototypeOf(owner)) {
      const property = Object.getOwnPropertyDescriptor(owner, name);
      if (property) return typeof property.value === "function";
    }
    return false;
  };
}

function checkNamespace(what: string, namespace: unknown): void {
  const { get, idFromName }: Partial<NamespaceLike> = Object(namespace);
  if (typeof get === "function" && typeof idFromName === "function") return;
  const problem = namespace === undefined ? "is missing" : "is not a Durable Object namespace";
  throw fault("BAD_CONFIG", `${what} ${problem}. Check durable_objects in wrangler.jsonc.`);
}

function checkClass(Class: HyperClass<unknown> | undefined, binding?: string): void {
  if (typeof Class?.prototype?.__hyper === "function") return;
  const details = binding && `It is the class given for ${binding}`;
  throw fault("BAD_CONFIG", `Class "${Class?.name ?? binding}" does not extend HyperDurable`, {
    details,
  });
}

/** Whether a binding's type allows the class: it names none, that one, or a relative of it. */
type Allows<Binding, T> =
  Binding extends DurableObjectNamespace<infer Bound extends Rpc.DurableObjectBranded>
    ? Bound extends HyperObject
      ? keyof T extends keyof Bound
        ? true
        : keyof Bound extends keyof T
          ? true
          : false
      : true
    : true;

/** `unknown` for a right binding. For a wrong one, a sentence that the type error will show. */
type Check<Env, K, T> = K extends keyof Env
  ? NonNullable<Env[K]> extends NamespaceLike
    ? true extends Allows<NonNullable<Env[K]>, T>
      ? unknown
      : "env has another class for this binding"
    : "this binding is not a Durable Object namespace"
  : // With a generic class, TypeScript checks the call once before it knows the names.
    string extends K
    ? unknown
    : "env has no such binding";

/**
 * A typed namespace for each binding.
 *
 * @example
 * const { DUCK } = proxyHyperDurables(env, { DUCK: RubberDuck });
 * await DUCK.getByName("first").setName("Puddle");
 */
export function proxyHyperDurables<Env, Classes extends Record<string, HyperClass>>(
  env: Env,
  classes: Classes & NoInfer<{ [K in keyof Classes]: Check<Env, K, InstanceOf<Classes[K]>> }>,
): { [K in keyof Classes]: HyperNamespaceProxy<InstanceOf<Classes[K]>> } {
  const proxies = Object.entries<HyperClass>(classes).map(([binding, Class]) => {
    const namespace = Reflect.get(Object(env), binding);
    checkClass(Class, binding);
    checkNamespace(`The binding ${binding}`, namespace);
    return [binding, new HyperNamespaceProxy(namespace, Class)];
  });
  return Object.fromEntries(proxies);
}

/**
 * A typed namespace for a binding whose type in `Env` names its class.
 *
 * @example
 * await hyper(env.DUCK).getByName("first").greet();
 */
// The second parameter keeps `hyper<Class>(…)` from choosing this form.
export function hyper<T extends HyperObject & Rpc.DurableObjectBranded, _Inferred>(
  namespace: DurableObjectNamespace<T>,
): HyperNamespaceProxy<T>;
/**
 * A typed namespace from the type alone, for a class that lives in another Worker.
 *
 * @example
 * import type { RubberDuck } from "../pond/src/index.js";
 * await hyper<RubberDuck>(env.DUCK).getByName("first").greet();
 */
export function hyper<T extends HyperObject | HyperClass>(
  namespace: NamespaceLike,
): HyperNamespaceProxy<InstanceOf<T>>;
export function hyper(namespace: unknown): unknown {
  return new HyperNamespaceProxy(namespace as NamespaceLike);
}
