// Two habits of @cloudflare/vitest-pool-workers 0.23 cost more than the tests themselves. Both are in
// the wrapper that it puts around each object, so undoing them changes nothing that is under test.

async function poolInternals() {
  try {
    const { moduleRunner } = Reflect.get(globalThis, "__vitest_mocker__");
    const { OnSqlite, OnKeyValue } = await moduleRunner.evaluator.runExternalModule(
      "/__VITEST_POOL_WORKERS_USER_OBJECT",
    );
    return {
      moduleRunner,
      importAnew: moduleRunner.import.bind(moduleRunner),
      prototypes: [OnSqlite, OnKeyValue].map((Wrapper) => [Wrapper, Wrapper.prototype]),
    };
  } catch (cause) {
    throw new Error(
      "The pool's internals have changed. Adapt test/support/pool.ts, or remove it: it only saves time.",
      { cause },
    );
  }
}

const { moduleRunner, importAnew, prototypes } = await poolInternals();

/**
 * At each wake, the pool puts one more Proxy around its wrapper's prototype. Every call then passes
 * through all of them, and after a thousand evictions takes many times as long. Call this at each wake.
 */
export function dropStackedProxies() {
  for (const [Wrapper, prototype] of prototypes) Wrapper.prototype = prototype;
}

// For each call to an object, the pool imports the main module again, with two trips to Node.
let main;
moduleRunner.import = async (path) =>
  path.endsWith("/test/support/worker.ts") ? (main ??= await importAnew(path)) : importAnew(path);
