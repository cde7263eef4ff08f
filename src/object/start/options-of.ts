import type { AnyFunction, IsMethod, OwnName } from "../data-types.js";
import type { HyperOptions, RoomLimits } from "./options.js";

// A page may import its room's class without the platform's types. The stub's types would then take
// every member for a binding, so these go by whether a member is a function, and nothing else.
type MethodName<T> = { [K in OwnName<T>]-?: IsMethod<T[K]> extends true ? K : never }[OwnName<T>];
type FieldName<T> = Exclude<OwnName<T>, MethodName<T>>;

/** A Standard Schema whose output can be the method's arguments. One with no types passes. */
interface SchemaOf<Arguments> {
  readonly "~standard": {
    readonly validate: AnyFunction;
    readonly types?: { readonly output: Arguments } | undefined;
  };
}

// It matches the parameters alone, since working out a result's type may need the options.
type ArgumentsOf<Method> = Method extends (...args: infer List) => void ? Readonly<List> : never;

type Schemas<T, Private extends string> = {
  readonly [K in MethodName<T>]?: SchemaOf<ArgumentsOf<T[K]>>;
} & { readonly [K in Private]?: SchemaOf<readonly unknown[]> };

interface ObjectOptionsOf<T, Private extends string>
  extends Pick<HyperOptions, "receipts" | "report" | "pageBytes"> {
  /** Fields that are never stored. */
  readonly transient?: readonly ((keyof T & string) | Private)[];
  /** Fields whose contents are deeply frozen once they are loaded or committed. */
  readonly frozen?: readonly (FieldName<T> | Private)[];
  /** Methods that run as a transaction, so that a throw takes back all they did. `true` is all. */
  readonly atomic?: readonly (MethodName<T> | Private)[] | boolean;
  /** By a method's name, a Standard Schema of its argument list, for live clients and HTTP routes. */
  readonly schemas?: Schemas<T, Private>;
}

interface RoomOptionsOf<T, Private extends string> extends ObjectOptionsOf<T, Private>, RoomLimits {
  /** The fields that live clients see. */
  readonly sync?: readonly (FieldName<T> | Private)[];
  /** The methods that live clients may call. */
  readonly callable?: readonly (MethodName<T> | Private)[];
  /** The methods whose results are part of a live client's state. */
  readonly views?: readonly (MethodName<T> | Private)[];
}

/**
 * Checks `static options` against its class: the keys, the names in each list, and that a schema's
 * output fits its method. It keeps the names for `connect` and `useRoom`, so `as const` is not needed.
 * Types cannot see `private` and `protected` members, so name those in the second argument.
 *
 * @example
 * class Show extends HyperDurable<Env> {
 *   static options = { atomic: ["hold"] } satisfies OptionsOf<Show>;
 *   hold(seats: number[]) { … }
 * }
 */
export type OptionsOf<T, Private extends string = never> = T extends { prototype: infer Instance }
  ? OptionsOf<Instance, Private>
  : "getConnectionTags" extends keyof T
    ? RoomOptionsOf<T, Private>
    : ObjectOptionsOf<T, Private>;
