import type { HyperError } from "../error.js";
import type { AnyFunction, MethodName, Portable } from "../object/extension.js";

/** How a message ended. A method that returns nothing gives `null`, as on a stub. */
export type Outcome<Result = unknown> =
  | { readonly ok: true; readonly result: Result extends void ? null : Portable<Result> }
  | { readonly ok: false; readonly error: HyperError };

/** A copy of a message that is waiting. */
export interface Message {
  /** What `drop` takes. Later messages have larger ones. */
  id: number;
  binding: string;
  /** The receiver's name, or its id if it was not reached by name. */
  to: string;
  method: string;
  args: unknown[];
  reply?: { method: string; args: unknown[] };
  sentAt: Date;
  /** How many deliveries to its receiver have failed in a row. */
  attempts: number;
  lastError?: string;
  /** When its receiver is tried again. */
  nextAttempt?: Date;
}

export interface OutboxOptions {
  /**
   * Hears once of a message that was refused and has no reply, in place of the error report. It
   * may be async, and runs as a transaction.
   */
  readonly onFailure?: (message: Message, error: HyperError) => void;
}

/** The methods of `Sender` whose first parameter takes this outcome. */
type ReplyName<Sender, Result> = {
  [K in MethodName<Sender>]: Sender[K] extends (outcome: Outcome<Result>, ...rest: never[]) => void
    ? K
    : never;
}[MethodName<Sender>];

type AfterFirst<Method> = Method extends (outcome: never, ...rest: infer Rest) => void
  ? Rest
  : never;

/** A message that has been put in the outbox. It is not a promise. */
export interface Sent<Sender, Result> {
  /** Has `method(outcome, ...args)` of the sender run once, as a transaction. Call it at once. */
  reply<Name extends ReplyName<Sender, Result>>(
    method: Name,
    ...args: AfterFirst<Sender[Name]>
  ): Pick<this, "settled">;
  /**
   * Resolves when the outcome has come, and any reply is committed. It never rejects. Read it before
   * the next `await`: later, a result of more than 256 bytes may not have been kept, and the outcome is
   * then `OUTCOME_UNKNOWN` although the message has applied.
   */
  readonly settled: Promise<Outcome<Result>>;
}

type Methods<Class, Sender> = {
  readonly [K in MethodName<Class>]: NonNullable<Class[K]> extends (...args: infer Args) => infer R
    ? (...args: Args) => Sent<Sender, Awaited<R>>
    : never;
};

/** The methods of an object of `Class`, each of which sends it a message. */
export type Receiver<Class, Sender> = Methods<Class, Sender> &
  (Class extends { onCreate: AnyFunction }
    ? {
        /** Has the message create its receiver, if need be. */
        $init(...input: Parameters<Class["onCreate"]>): Methods<Class, Sender>;
      }
    : unknown);

export type EnvOf<Owner> = Owner extends { env: infer Env } ? Env : never;

/** The names in `Env` of Durable Object namespaces. */
export type BindingName<Env> = {
  [K in keyof Env & string]-?: NonNullable<Env[K]> extends { idFromName: AnyFunction } ? K : never;
}[keyof Env & string];

/** The class of a namespace's objects. */
export type ClassOf<Namespace> =
  NonNullable<Namespace> extends DurableObjectNamespace<infer Class> ? Class : never;
