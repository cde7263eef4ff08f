import type { HyperMap } from "../state/map/hyper-map.js";
import type { HANDLE, HIDDEN } from "./plugin.js";
import type { Internal } from "./start/names.js";

export type IsSame<A, B> =
  (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;

export type IsAny<T> = 0 extends 1 & T ? true : false;

export type AnyFunction = (...args: never[]) => unknown;

/** The first type argument of `HyperDurable<Data, Env>`, or `Otherwise` for `HyperDurable<Env>`. */
export type Data<DataOrEnv, Env, Otherwise> =
  IsSame<DataOrEnv, Env> extends true ? Otherwise : DataOrEnv;

/** What a field can hold without being stored or reachable. */
type Handle =
  | DurableObjectState
  | DurableObjectStorage
  | SqlStorage
  | SyncKvStorage
  | KVNamespace
  | R2Bucket
  | D1Database
  | { idFromName: AnyFunction; newUniqueId: AnyFunction }
  | { $id: DurableObjectId; $retry: AnyFunction }
  | { fetch: AnyFunction; connect: AnyFunction }
  | { send: AnyFunction; sendBatch: AnyFunction }
  | { readonly [HANDLE]: true };

type EnvOf<T> = T extends { env: infer Env } ? Env : never;

/** An object with methods, as a binding is and a JSON variable is not. */
type HasMethods<V> = V extends readonly unknown[] | string | number | boolean
  ? false
  : [Extract<V[keyof V], AnyFunction>] extends [never]
    ? false
    : true;

/** Whether `V` is the type of `env` or of a binding in it. An `Env` with no names says nothing. */
type IsFromEnv<V, Env> = string extends keyof Env
  ? false
  : true extends {
        [K in keyof Env]-?:
          | IsSame<V, Env>
          | (IsSame<V, NonNullable<Env[K]>> extends true ? HasMethods<V> : false);
      }[keyof Env]
    ? true
    : false;

type IsHandle<T, V> = unknown extends V
  ? false
  : [NonNullable<V>] extends [never]
    ? false
    : [NonNullable<V>] extends [Handle]
      ? true
      : IsFromEnv<NonNullable<V>, EnvOf<T>>;

type HiddenBy<T> = T extends { readonly [HIDDEN]: infer Names } ? Names : never;

/** The names that are the class's own: no internal, and nothing that every object has. */
export type OwnName<T> = Exclude<
  keyof T & string,
  Internal | HiddenBy<T> | keyof typeof Object.prototype | "toObject" | `__${string}_BRAND`
>;

/** The names that a caller can reach, apart from `toObject`. */
export type MemberName<T> = {
  [K in OwnName<T>]-?: IsHandle<T, T[K]> extends true ? never : K;
}[OwnName<T>];

export type IsMethod<V> =
  IsAny<V> extends true
    ? false
    : [NonNullable<V>] extends [never]
      ? false
      : [NonNullable<V>] extends [AnyFunction]
        ? true
        : false;

export type MethodName<T> = {
  [K in MemberName<T>]-?: IsMethod<T[K]> extends true ? K : never;
}[MemberName<T>];

/** Fields and getters, which types cannot tell apart. */
export type FieldName<T> = Exclude<MemberName<T>, MethodName<T>>;

/** A value as it leaves the object: a HyperMap becomes a Map. */
export type Portable<V> =
  IsAny<V> extends true ? V : V extends HyperMap<infer K, infer Entry> ? Map<K, Entry> : V;

/**
 * Inside a class, a plug-in's owner has the open type `this`, on which no conditional type
 * resolves. Inferring `T` backwards through this mapping gives the members as a closed type.
 * A class with private members fits no mapping, so `object` lets it pass.
 */
export type Mirror<T> = { [K in keyof T]: T[K] } | object;

/** What `toObject` gives. */
export type DataOf<T> = { [K in FieldName<T>]: Portable<T[K]> };
