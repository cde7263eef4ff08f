import { createRequire } from "node:module";
import { expect, it, onTestFinished } from "vitest";
import { startWorkerd } from "../support/workerd.js";
import { sourceOf } from "./releases.js";

const today = createRequire(import.meta.url).resolve("hyper-durable");

/** The releases that take no messages. */
it.each(["0f204c3", "bdf3dc5"])(
  "keeps messages for a receiver of %s until its upgrade",
  async (release) => {
    const server = await startWorkerd({
      main: "test/releases/messages-worker.ts",
      objects: { SENDER: "Sender", RECEIVER: "Receiver" },
      alias: { "receiving-library": sourceOf(release) },
    });
    onTestFinished(server.dispose);
    const state = () =>
      expect.poll(async () => (await fetch(server.url)).json(), { timeout: 30_000 });
    for (const body of ["1", "2"]) await fetch(server.url, { method: "POST", body });
    const why = expect.stringContaining("wait for its upgrade");
    await state().toEqual({
      waiting: [
        [1, why],
        [2, why],
      ],
      taken: [],
    });
    await server.deploy({ "receiving-library": today });
    await state().toEqual({ waiting: [], taken: [1, 2] });
  },
);
