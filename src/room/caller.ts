import type { Connection } from "./connection.js";

/** Emptied when the call ends, so that a timer which outlives it names nobody. */
export interface Call {
  connection: Connection | undefined;
}

/** Knows which client's call is running. Where it cannot tell, it gives none. */
export interface CallContext {
  run<T>(call: Call, work: () => T): T;
  getStore(): Call | undefined;
}

/** An `import` of this would keep a Worker without Node's modules from starting. */
const asyncHooks = Reflect.get(globalThis, "process")?.getBuiltinModule?.("node:async_hooks");

/** Without AsyncLocalStorage, it follows a call only up to its first `await`. */
export function callContext(): CallContext {
  if (asyncHooks) return new asyncHooks.AsyncLocalStorage();
  let current: Call | undefined;
  return {
    getStore: () => current,
    run(call, work) {
      current = call;
      try {
        return work();
      } finally {
        current = undefined;
      }
    },
  };
}

/** Runs `work` with `connection` as the caller, until it has ended. */
export function asCaller(
  context: CallContext,
  connection: Connection,
  work: () => unknown,
): unknown {
  const call: Call = { connection };
  const ended = (): void => {
    call.connection = undefined;
  };
  let result: unknown;
  try {
    result = context.run(call, work);
    return result instanceof Promise ? result.finally(ended) : result;
  } finally {
    if (!(result instanceof Promise)) ended();
  }
}
