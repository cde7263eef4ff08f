import type {
  AnyFunction,
  FieldName,
  IsAny,
  IsSame,
  MethodName,
  Portable,
} from "../object/data-types.js";
import type { StorageMethod } from "../protocol.js";
import type { RetryOptions } from "./retry.js";

/** The instance type, given either it or `typeof` the class. */
export type InstanceOf<T> = T extends abstract new (...args: never[]) => infer I ? I : T;

/** What RPC turns into a stub. Only a plain object's functions count, since an instance's are methods. */
type HoldsStub<V, Depth extends unknown[] = []> = Depth["length"] extends 5
  ? false
  : IsAny<V> extends true
    ? false
    : V extends Rpc.Stubable
      ? true
      : V extends
            | ReadonlyMap<unknown, infer Item>
            | ReadonlySet<infer Item>
            | readonly (infer Item)[]
        ? HoldsStub<Item, [...Depth, 0]>
        : V extends Record<string, unknown>
          ? HoldsStub<V[keyof V & string], [...Depth, 0]>
          : V extends object
            ? [Extract<V[keyof V & string], AnyFunction>] extends [never]
              ? HoldsStub<V[keyof V & string], [...Depth, 0]>
              : false
            : false;

/** `V` with a stub for each function and RpcTarget in it. What holds none stays as it is. */
type WithStubs<V> =
  true extends HoldsStub<V>
    ? V extends Rpc.Stubable
      ? Rpc.Stub<V>
      : V extends Map<infer K, infer Item>
        ? Map<K, WithStubs<Item>>
        : V extends Set<infer Item>
          ? Set<WithStubs<Item>>
          : true extends HoldsStub<V>
            ? { [K in keyof V]: K extends symbol ? V[K] : WithStubs<V[K]> }
            : V
    : V;

/** What an async generator method gives. Leaving a `for await` over it ends the generator. */
export type RemoteItems<Item> = AsyncIterableIterator<Item> & Disposable;

/** A value as the caller gets it. One that holds stubs is disposable, which lets its object sleep. */
type Remote<V> =
  IsAny<V> extends true
    ? V
    : V extends Rpc.Stubable
      ? Rpc.Stub<V>
      : V extends AsyncGenerator<infer Item, unknown, never>
        ? RemoteItems<WithStubs<Portable<Item>>>
        : true extends HoldsStub<V>
          ? WithStubs<V> & Disposable
          : Portable<V>;

/**
 * The stubs in a result, which can be called before it has come. If the first call fails, the second
 * gets its error. Under `$retry` or `$once`, the second waits for the first.
 */
type Pipeline<V> = [V] extends [Rpc.RpcTargetBranded]
  ? Rpc.Provider<V, keyof Promise<unknown> & string>
  : [V] extends [readonly unknown[] | AnyFunction]
    ? unknown
    : {
        readonly [K in keyof V & string as true extends HoldsStub<V[K]>
          ? K
          : never]: V[K] extends AnyFunction ? Rpc.Provider<V[K]> : Pipeline<V[K]>;
      };

/** What a method resolves to on the stub: nothing becomes `null`. */
export type Reply<R> = IsAny<R> extends true ? R : R extends void ? null : Remote<R>;

/** A getter with no setter is readonly too. */
type IsWritable<T, K extends keyof T> = IsSame<
  Pick<T, K>,
  { -readonly [P in keyof Pick<T, K>]: T[P] }
>;

type SetterName<T, K extends keyof T & string> =
  IsWritable<T, K> extends true ? Exclude<`set${Capitalize<K>}`, MethodName<T>> : never;

declare const RESULT: unique symbol;

/** A step of a batch that gives `V`. It is not a promise: return it from the callback. */
export interface BatchStep<V> {
  readonly [RESULT]: V;
}

/** How a result is handed over: by a stub or by a batch. */
interface Delivery<V> {
  stub: Promise<V>;
  batch: BatchStep<V>;
}

type By = keyof Delivery<unknown>;

type Called<R, How extends By> = How extends "stub"
  ? true extends HoldsStub<R>
    ? Promise<Reply<R>> & Pipeline<R> & Disposable
    : Promise<Reply<R>>
  : BatchStep<Reply<R>>;

type Method<F, How extends By> = F extends (...args: infer Args) => infer R
  ? (...args: Args) => Called<Awaited<R>, How>
  : never;

/** The class's fields, setters and methods. */
type Members<T, How extends By> = {
  readonly [K in FieldName<T>]: Delivery<Remote<Awaited<T[K]>>>[How];
} & {
  readonly [K in FieldName<T> as SetterName<T, K>]: (
    value: Portable<T[K]>,
  ) => Delivery<Portable<T[K]>>[How];
} & {
  readonly [K in MethodName<T> | (keyof T & "toObject")]: Method<NonNullable<T[K]>, How>;
};

/** `stub.$storage`: the platform's methods, on the object's storage. */
export type RemoteStorage = Pick<DurableObjectStorage, StorageMethod>;

/** The same methods as steps of a batch. */
export interface BatchStorage {
  get<V = unknown>(key: string, options?: DurableObjectGetOptions): BatchStep<V | undefined>;
  get<V = unknown>(keys: string[], options?: DurableObjectGetOptions): BatchStep<Map<string, V>>;
  list<V = unknown>(options?: DurableObjectListOptions): BatchStep<Map<string, V>>;
  put<V>(key: string, value: V, options?: DurableObjectPutOptions): BatchStep<undefined>;
  put<V>(entries: Record<string, V>, options?: DurableObjectPutOptions): BatchStep<undefined>;
  delete(key: string, options?: DurableObjectPutOptions): BatchStep<boolean>;
  delete(keys: string[], options?: DurableObjectPutOptions): BatchStep<number>;
  deleteAll(options?: DurableObjectPutOptions): BatchStep<undefined>;
  getAlarm(options?: DurableObjectGetAlarmOptions): BatchStep<number | null>;
  setAlarm(time: number | Date, options?: DurableObjectSetAlarmOptions): BatchStep<undefined>;
  deleteAlarm(options?: DurableObjectSetAlarmOptions): BatchStep<undefined>;
  sync(): BatchStep<undefined>;
}

/** What the callback of `$batch` gets. */
export type Batch<T> = Members<T, "batch"> & { readonly $storage: BatchStorage };

type Results<Steps> = {
  -readonly [I in keyof Steps]: Steps[I] extends BatchStep<infer V> ? V : never;
};

type RawStub<T> = T extends Rpc.DurableObjectBranded ? DurableObjectStub<T> : DurableObjectStub;

/** What the library adds to every stub. */
export interface StubTools<T> {
  readonly $id: DurableObjectId;
  /** The platform's stub. After a reset it is a new one. */
  readonly $raw: RawStub<T>;
  readonly $storage: RemoteStorage;
  /** The platform's. After `$init` it creates first, `$retry` does not cover it, and `$once` refuses it. */
  fetch: DurableObjectStub["fetch"];
  /**
   * Runs steps in order in one RPC, and stops at the first failure. With `atomic` that undoes all.
   *
   * @example
   * const [before, after] = await stub.$batch((b) => [b.sales, b.sell("a")]);
   */
  $batch<const Steps extends readonly BatchStep<unknown>[]>(
    steps: (batch: Batch<T>) => Steps,
    options?: { atomic?: boolean },
  ): Promise<Results<Steps>>;
  /**
   * A stub whose calls are sent again when the platform fails, and take effect once. The platform's
   * own retries run beneath each try, under the same receipt. A field or getter keeps no receipt.
   */
  $retry(options?: RetryOptions): HyperStub<T>;
  /**
   * `$retry` under your own key, so that a repeat from anywhere gets the first outcome. A key stands
   * for one call or one batch. After a crash, a repeat can also be `OUTCOME_UNKNOWN` because of a
   * write by another call that had waited or came over raw RPC, which cannot be told from its own.
   */
  $once(key: string): HyperStub<T>;
}

/** Only a class with `onCreate` has `$init`. */
type Creation<T> = T extends { onCreate: AnyFunction }
  ? {
      /** A stub whose calls create the object if need be. Awaiting it only creates. */
      $init(...input: Parameters<T["onCreate"]>): HyperStub<T> & Promise<HyperStub<T>>;
    }
  : unknown;

/**
 * The typed stub of class `T`: await its fields, `setX` setters and methods. Assigning to it throws,
 * and logging it sends nothing. A read passed as an argument must be awaited, or it goes as a
 * callback. A stream of objects fails: inside another value as "disconnected prematurely", and over
 * raw RPC perhaps by ending with no error.
 * The second parameter is ignored; @ticketbridge/hyper-durable has it.
 */
export type HyperStub<T, _Env = unknown> = Members<InstanceOf<T>, "stub"> &
  StubTools<InstanceOf<T>> &
  Creation<InstanceOf<T>>;
