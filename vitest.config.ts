import { globSync, readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { fileURLToPath } from "node:url";
import { cloudflareTest } from "@cloudflare/vitest-pool-workers";
import { defineConfig } from "vitest/config";
import { prepareEnvironment } from "./test/support/environment.js";
import { textImportsForVite } from "./tools/text-imports.js";

prepareEnvironment();

const root = fileURLToPath(new URL(".", import.meta.url));
const source = fileURLToPath(new URL("src/", import.meta.url));

/** The oldest date that the library supports, and the newest that the pool's runtime knows. */
const [OLDEST, NEWEST] = ["2024-04-03", "2026-08-15"];

/**
 * The date changes how errors cross RPC, which rejections count as unhandled, streams, the closing of
 * sockets, `deleteAll` and AsyncLocalStorage. These files test none of that, so they run at the newest
 * date alone. Any other file, and so a new one, runs at both.
 */
const SAME_AT_EVERY_DATE = [
  "test/admin/{inspector,sql}.test.ts",
  "test/client/{optimistic,resend}.test.ts",
  "test/examples/**",
  "test/object/commit/property.test.ts",
  "test/room/{fuzz,patches,property,schemas,topics}.test.ts",
  "test/schedule/{input,storage}.test.ts",
  "test/state/{paging,property}.test.ts",
  "test/storage/**",
];

/** These need the registry, so `npm test` leaves them to `npm run test:install`. */
const INSTALL = "test/package/{install,guide}.test.ts";

const TESTS = "test/**/*.test.ts";

/** Each file costs a runtime of its own, even if all its tests are then skipped. */
const keyValueFiles = () =>
  globSync(TESTS, { cwd: root }).filter((file) =>
    /KEY_VALUE|BACKENDS/.test(readFileSync(root + file, "utf8")),
  );

/**
 * Tests that run inside workerd, on the source. On disk, the key-value back end is SQLite
 * underneath. In memory it is production's own cache, so the tests named KEY_VALUE run there too.
 */
const inWorkerd = (compatibilityDate: string, { inMemory = false } = {}) => ({
  plugins: [
    textImportsForVite,
    cloudflareTest({
      main: "test/support/worker.ts",
      // Otherwise workerd logs each error that a test provokes. Unhandled ones still fail the run.
      verbose: false,
      miniflare: {
        compatibilityDate,
        unsafeEphemeralDurableObjects: inMemory,
        durableObjects: {
          SQLITE: { className: "OnSqlite", useSQLite: true },
          KEY_VALUE: { className: "OnKeyValue" },
        },
        r2Buckets: ["BUCKET"],
        bindings: { SECRET: "hunter2", SETTINGS: { theme: "light" }, IN_MEMORY: inMemory },
      },
    }),
  ],
  resolve: {
    alias: [
      { find: /^hyper-durable$/, replacement: `${source}index.ts` },
      { find: /^hyper-durable\/(.+)$/, replacement: `${source}$1/index.ts` },
    ],
  },
  test: {
    name: inMemory ? "cache" : compatibilityDate,
    include: [TESTS],
    ...(inMemory && { include: keyValueFiles(), testNamePattern: /KEY_VALUE/ }),
    exclude: [
      "test/{e2e,types,package,releases,browser}/**",
      ...(compatibilityDate === OLDEST ? SAME_AT_EVERY_DATE : []),
    ],
    testTimeout: 60_000,
  },
});

export default defineConfig({
  test: {
    // Vitest would leave one core idle, which on a small machine is half of them.
    maxWorkers: availableParallelism(),
    projects: [
      inWorkerd(OLDEST),
      inWorkerd(NEWEST),
      inWorkerd(NEWEST, { inMemory: true }),
      // Tests that start runtime processes or the compiler, on the built package.
      {
        test: {
          name: "node",
          include: ["test/{e2e,types,package,releases}/**/*.test.ts"],
          exclude: [INSTALL],
          testTimeout: 120_000,
          hookTimeout: 120_000,
        },
      },
      { test: { name: "install", include: [INSTALL] } },
    ],
  },
});
