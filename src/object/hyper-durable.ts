import { DurableObject } from "cloudflare:workers";
import type { Extras, Operation } from "../protocol.js";
import { expandHyperMap } from "../state/map/hyper-map.js";
import { CALLS, markAsDoor, wrapClassOf } from "./calls/method-door.js";
import { serve } from "./calls/typed-door.js";
import { CORE, Core, coreOf } from "./core.js";
import type { Data, DataOf } from "./data-types.js";
import type { HyperState } from "./older/hyper-state.js";
import { createRouter, type HyperRouter, route } from "./router.js";
import { defineHidden, HOOKS } from "./start/names.js";

/**
 * A Durable Object whose fields store themselves: when a call returns, storage equals memory.
 * Write `HyperDurable<Env>`, or `HyperDurable<Data, Env>` to give `toObject` its type yourself.
 *
 * A subclass may also have `static options`, `static migrations` and `onCreate(input)`.
 *
 * Methods that call each other share one commit. One that is called straight after an `await` on I/O
 * looks like a new call, so it commits when it returns, throws if that fails, and wraps a function
 * or stream that it returns. A function in a field is wrapped when the constructor ends: to compare
 * it by identity, take it in `onStart` or keep it in a `#private` field.
 *
 * @example
 * export class RubberDuck extends HyperDurable<Env> {
 *   foods: string[] = [];
 *   addFood(food: string) { this.foods.push(food); }
 * }
 */
export class HyperDurable<DataOrEnv = Cloudflare.Env, Env = DataOrEnv> extends DurableObject<Env> {
  declare env: Env;
  /** The same object as `ctx`, so a constructor's `this.state = state` is harmless. */
  declare state: HyperState<Data<DataOrEnv, Env, Record<string, unknown>>>;
  /** The same object as `ctx.storage`. Reading or writing a field's key acts on that field. */
  declare storage: DurableObjectStorage;
  /** Answers `fetch`. It has no routes until you add some. */
  declare router: HyperRouter;

  static {
    // It does nothing, so it needs no call, and the mark tells it from an override.
    markAsDoor(HyperDurable.prototype.alarm);
  }

  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env);
    wrapClassOf(this, ctx);
    const core = new Core(this, ctx, env, this.persist !== HyperDurable.prototype.persist);
    defineHidden(this, CORE, core);
    defineHidden(this, CALLS, core.calls);
    const properties = { ctx, env, state: ctx, storage: ctx.storage, router: createRouter() };
    for (const [name, value] of Object.entries(properties)) core.members.fix(name, value);
    core.members.hideMethods(HOOKS);
  }

  /**
   * Runs once per wake: after loading, migrations and the constructor's `blockConcurrencyWhile`
   * callbacks, and before any call. If it throws, that call fails and the next one runs it again.
   */
  onStart?(): unknown;

  /**
   * The one generic RPC method, behind the typed stub. On a raw stub, give its result a type.
   *
   * @example
   * await env.DUCK.getByName("first").__hyper("set", "name", ["Puddle"]);
   */
  __hyper(op: Operation, key: string, args: unknown[], extras?: Extras): Promise<unknown> {
    const answer = serve(coreOf(this), [op, key, args], extras);
    // Only RPC brings `extras`, and it gives its caller a promise of whatever is returned.
    return (extras ? answer : Promise.resolve(answer)) as Promise<unknown>;
  }

  /** Resolves when the fields are loaded. No call needs it: each starts after loading. */
  async initialize(): Promise<void> {
    const { lifecycle } = coreOf(this);
    await lifecycle.loaded;
    if (lifecycle.broken) throw lifecycle.broken.error;
  }

  /** Does what `initialize` does. An override is called once per wake, when the fields are loaded. */
  load(): Promise<void> {
    return HyperDurable.prototype.initialize.call(this);
  }

  /**
   * Commits now. An override is called when a call ends with changes, which are stored whatever it
   * does. While it runs, a call over raw RPC does not start it again.
   */
  async persist(): Promise<void> {
    const { loader, lifecycle, commits, persistHook } = coreOf(this);
    if (!loader.isLoaded) await HyperDurable.prototype.initialize.call(this);
    if (lifecycle.isCreated) loader.fields.storeDefaults();
    commits.now("code");
    persistHook?.markCalled();
  }

  /**
   * The stored fields as a plain object, with a Map for each HyperMap. Its type also has the getters
   * and transient fields, which types cannot tell from stored ones.
   */
  toObject(): Data<DataOrEnv, Env, DataOf<this>> {
    const { loader, members } = coreOf(this);
    const names = loader.isLoaded
      ? loader.fields.visible().map((field) => field.name)
      : Object.keys(this).filter(members.isField);
    const entries = names.map((name) => [name, expandHyperMap(name, Reflect.get(this, name))]);
    return Object.fromEntries(entries);
  }

  /**
   * Deletes all storage, the alarm and the fields. Nothing is written until a field is set, or a
   * later wake gets a call. If storage fails part way, it rejects with `PLATFORM`: the alarm stays,
   * and the fields are what storage has left.
   */
  destroy(): Promise<void> {
    return coreOf(this).lifecycle.clear("destroy()", false);
  }

  /** `destroy`, with the defaults put back in memory. Jobs that `onStart` set return when it next runs. */
  reset(): Promise<void> {
    return coreOf(this).lifecycle.clear("reset()", true);
  }

  /**
   * Runs `work` with all other calls kept out. If it throws, fields, HyperMaps, SQL, keys and the
   * alarm all go back. Messages that it sent do not. Needs SQLite storage, and ends within 30 s.
   * What other calls changed before it is committed first. A value that cannot be stored fails only
   * the transaction, and an outer transaction waits for the inner ones that it started.
   */
  async transaction<T>(work: () => T | PromiseLike<T>): Promise<T> {
    const { store, commits, transactions } = coreOf(this);
    store.requireSqlite("transaction()");
    // The transaction starts later, when nothing tells whose the changes before it are.
    if (commits.running.current) commits.now("code");
    return await transactions.run(work);
  }

  /** Hands the request to `router`. */
  override fetch(request: Request): Promise<Response> {
    return route(this.router, request, coreOf(this).report);
  }

  /** Override it for an alarm of your own. Jobs and messages share the platform's alarm with it. */
  override alarm(_info?: AlarmInvocationInfo): void | Promise<void> {}
}
