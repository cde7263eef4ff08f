import { onTestFinished } from "vitest";
import { startWorkerd } from "../support/workerd.js";

/** A runtime of this test's own, with a heap of production's size. */
export async function startVaults() {
  const server = await startWorkerd({
    main: "test/e2e/admin-worker.ts",
    objects: { VAULT: "Vault", CLOSED: "Closed" },
    v8Flags: ["--max-old-space-size=128"],
  });
  onTestFinished(server.dispose);
  async function call(path, input = {}): Promise<any> {
    const response = await fetch(`${server.url}/${path}`, {
      method: "POST",
      body: JSON.stringify(input),
    });
    if (!response.ok) throw new Error(server.output().slice(-2000));
    return await response.json();
  }
  return { ...server, call };
}
