import { defineConfig } from "vitest/config";
import { prepareEnvironment } from "../support/environment.js";

prepareEnvironment();

/** Tests that need Chromium, which `npm test` leaves out. */
export default defineConfig({
  test: {
    include: ["test/browser/*.test.ts"],
    fileParallelism: false,
    testTimeout: 180_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 60_000, interval: 25 } },
  },
});
