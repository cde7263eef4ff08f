// At each wake, @cloudflare/vitest-pool-workers 0.23 puts one more Proxy around the prototype of the
// wrapper that it gives an object. Every call then passes through all of them, and after a thousand
// evictions takes many times as long. The wrapper is the pool's own, and none of it is under test.

/** Each wrapper class, with its prototype as it is now. */
async function findWrappers() {
  try {
    const { moduleRunner } = Reflect.get(globalThis, "__vitest_mocker__");
    const { OnSqlite, OnKeyValue } = await moduleRunner.evaluator.runExternalModule(
      "/__VITEST_POOL_WORKERS_USER_OBJECT",
    );
    return [OnSqlite, OnKeyValue].map((Wrapper) => [Wrapper, Wrapper.prototype]);
  } catch (cause) {
    throw new Error(
      "The pool's internals have changed. Adapt test/support/pool.ts, or remove it: it only saves time.",
      { cause },
    );
  }
}

const wrappers = await findWrappers();

/** Call this at each wake. */
export function dropStackedProxies() {
  for (const [Wrapper, prototype] of wrappers) Wrapper.prototype = prototype;
}
