import { RpcTarget } from "cloudflare:workers";
import {
  HyperDurable,
  HyperMap,
  HyperNamespaceProxy,
  type HyperOptions,
  type HyperStub,
  hyper,
  type Migration,
  proxyHyperDurables,
} from "hyper-durable";
import { expectTypeOf } from "vitest";

type Json = null | boolean | number | string | Json[] | { [key: string]: Json };

interface Env {
  DUCK: DurableObjectNamespace<Duck>;
  CART: DurableObjectNamespace;
  KV: KVNamespace;
  SECRET: string;
  LIMIT: RateLimit;
  THEME: { dark: boolean };
}

class Till extends RpcTarget {
  total() {
    return 1;
  }
}

class Duck extends HyperDurable<Env> {
  static options = { transient: ["cache"] } as const;
  name = "New Duck";
  URL = "";
  nick?: string;
  readonly born = new Date();
  meta: Record<string, unknown> = {};
  lookup: ReadonlyMap<string, number> = new Map();
  json: Json = null;
  anything: any;
  mystery: unknown;
  users = new HyperMap<string, { visits: number }>();
  sql = this.ctx.storage.sql;
  kv = this.env.KV;
  bindings = this.env;
  limit = this.env.LIMIT;
  maybeKv?: KVNamespace;
  theme = this.env.THEME;
  private secret = 1;
  protected guarded = 1;
  quack = (times: number) => this.secret + times;
  get age() {
    return 1;
  }
  get mood() {
    return "calm";
  }
  set mood(_: string) {}
  onStart() {}
  async alarm() {}
  addFood(_food: string, _grams?: number) {}
  async find(_id: number): Promise<{ id: number } | undefined> {
    return undefined;
  }
  dump(): Record<string, unknown> {
    return this.toObject();
  }
  till() {
    return new Till();
  }
  setURL(url: URL) {
    return url.port.length;
  }
}

class Cart extends HyperDurable<Env> {
  static migrations: Migration[] = [{ id: 1, description: "", fields: (old) => delete old.x }];
  items: string[] = [];
  async onCreate(_input: { owner: string }) {}
}

declare const env: Env;
const { DUCK, CART } = proxyHyperDurables(env, { DUCK: Duck, CART: Cart });
const duck = DUCK.getByName("a");
const cart = CART.jurisdiction("eu").get(CART.newUniqueId(), { locationHint: "weur" });

// Fields and results have their own types.
expectTypeOf(duck.name).toEqualTypeOf<Promise<string>>();
expectTypeOf(duck.nick).toEqualTypeOf<Promise<string | undefined>>();
expectTypeOf(duck.meta).toEqualTypeOf<Promise<Record<string, unknown>>>();
expectTypeOf(duck.lookup).toEqualTypeOf<Promise<ReadonlyMap<string, number>>>();
expectTypeOf(await duck.json).toEqualTypeOf<Json>();
expectTypeOf(await duck.anything).toBeAny();
expectTypeOf(await duck.mystery).toBeUnknown();
expectTypeOf(await duck.users).toEqualTypeOf<Map<string, { visits: number }>>();
expectTypeOf(duck.age).toEqualTypeOf<Promise<number>>();
expectTypeOf(duck.addFood).toEqualTypeOf<(food: string, grams?: number) => Promise<null>>();
expectTypeOf(duck.quack).toEqualTypeOf<(times: number) => Promise<number>>();
expectTypeOf(await duck.find(1)).toEqualTypeOf<{ id: number } | null>();
expectTypeOf(await duck.dump()).toEqualTypeOf<Record<string, unknown>>();
expectTypeOf(await (await duck.till()).total()).toEqualTypeOf<number>();
expectTypeOf(await duck.destroy()).toEqualTypeOf<null>();
expectTypeOf(await cart.toObject()).toEqualTypeOf<{ items: string[] }>();

expectTypeOf(await duck.theme).toEqualTypeOf<{ dark: boolean }>();
declare const loose: HyperStub<
  HyperDurable<Record<string, unknown>> & { meta: Record<string, unknown> }
>;
expectTypeOf(await loose.meta).toEqualTypeOf<Record<string, unknown>>();

// Setters.
expectTypeOf(duck.setName).toEqualTypeOf<(value: string) => Promise<string>>();
expectTypeOf(duck.setMood).toEqualTypeOf<(value: string) => Promise<string>>();
expectTypeOf(duck.setURL).toEqualTypeOf<(url: URL) => Promise<number>>();
expectTypeOf(duck.setUsers).parameter(0).toEqualTypeOf<Map<string, { visits: number }>>();
// @ts-expect-error a stub's members cannot be assigned
duck.name = Promise.resolve("x");

// What is on a stub, and nothing else.
type Tools = "$id" | "$raw" | "$storage" | "$batch" | "$retry" | "$once" | "fetch";
expectTypeOf<keyof typeof cart>().toEqualTypeOf<
  Tools | "$init" | "items" | "setItems" | "toObject" | "destroy" | "reset"
>();
type Absent =
  | "secret"
  | "guarded"
  | "sql"
  | "kv"
  | "limit"
  | "maybeKv"
  | "bindings"
  | "onStart"
  | "alarm"
  | "setAge"
  | "setBorn"
  | "setQuack"
  | "$init"
  | "then";
expectTypeOf<Extract<keyof typeof duck, Absent>>().toBeNever();

// Bindings.
// @ts-expect-error env has no such binding
proxyHyperDurables(env, { GOOSE: Duck });
// @ts-expect-error the binding has another class
proxyHyperDurables(env, { DUCK: Cart });
const { CART: todos } = proxyHyperDurables(env, { CART: HyperDurable, DUCK: HyperDurable });
expectTypeOf(await todos.getByName("a").$storage.get<number>("k")).toEqualTypeOf<
  number | undefined
>();
proxyHyperDurables(env as any, { ANY: Duck });
// @ts-expect-error the binding is no namespace
proxyHyperDurables(env, { KV: Duck });
// @ts-expect-error the class does not extend HyperDurable
proxyHyperDurables(env, { DUCK: Till });
expectTypeOf(hyper<Duck>(env.DUCK).getByName("a")).toEqualTypeOf<HyperStub<Duck>>();
expectTypeOf(hyper<typeof Duck>(env.CART).getByString("a").name).toEqualTypeOf<Promise<string>>();
expectTypeOf(new HyperNamespaceProxy(env.DUCK, Duck)).toEqualTypeOf<HyperNamespaceProxy<Duck>>();

// The raw stub.
expectTypeOf(await env.DUCK.getByName("a").quack(1)).toEqualTypeOf<number>();
const foods: string[] = await env.DUCK.getByName("a").__hyper("get", "foods", []);
await duck.$raw.addFood(foods.join());

// Batches, storage, retries and creation.
const results = await duck.$batch((b) => [b.name, b.addFood("a"), b.$storage.get<number>("k")]);
expectTypeOf(results).toEqualTypeOf<[string, null, number | undefined]>();
// @ts-expect-error a step keeps its arguments' types
duck.$batch((b) => [b.addFood(1)]);
// @ts-expect-error a promise is no step
duck.$batch(() => [duck.name]);
expectTypeOf(await duck.$storage.list<number>()).toEqualTypeOf<Map<string, number>>();
expectTypeOf(duck.$once("k").$retry({ attempts: 2 }).name).toEqualTypeOf<Promise<string>>();
expectTypeOf(await cart.$init({ owner: "a" })).toEqualTypeOf<HyperStub<Cart>>();
const composed = cart
  .$init({ owner: "a" })
  .$retry()
  .$batch((b) => [b.items]);
expectTypeOf(composed).toEqualTypeOf<Promise<[string[]]>>();
// @ts-expect-error the input is onCreate's
cart.$init("a");

// A class that reaches its own kind, with every type inferred.
interface PondEnv {
  POND: DurableObjectNamespace<Pond>;
}
class Pond extends HyperDurable<PondEnv> {
  depth = 1;
  async deeper(name: string) {
    return (await proxyHyperDurables(this.env, { POND: Pond }).POND.getByName(name).depth) > 1;
  }
}

// The older package's two type arguments, and options down a chain.
class Older extends HyperDurable<{ name: string }, Env> {
  name: string;
  constructor(state: DurableObjectState, env: Env) {
    super(state, env);
    this.name = this.env.SECRET;
    this.state.dirty.add("name");
    // @ts-expect-error no such field
    this.state.dirty.add("other");
  }
}
declare const older: HyperStub<Older, Env>;
expectTypeOf(await older.toObject()).toEqualTypeOf<{ name: string }>();

class Base<E> extends HyperDurable<E> {
  static options: HyperOptions = { transient: ["a"] };
}
export class Derived extends Base<Env> {
  static options = { transient: ["b"] };
  async check() {
    expectTypeOf(this.env).toEqualTypeOf<Env>();
    expectTypeOf(this.transaction(() => 1)).toEqualTypeOf<Promise<number>>();
    expectTypeOf(this.transaction(async () => "")).toEqualTypeOf<Promise<string>>();
  }
}
