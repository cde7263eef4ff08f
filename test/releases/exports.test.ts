import { expect, it, onTestFinished } from "vitest";
import { startWorkerd } from "../support/workerd.js";
import { sourceOf } from "./releases.js";

it("has release bdf3dc5 refuse an export with messages or senders, and take any other", async () => {
  const source = sourceOf("bdf3dc5");
  const server = await startWorkerd({
    main: "test/releases/exports-worker.ts",
    objects: { TODAY: "Today", RELEASED: "Released" },
    alias: { "released-library": source, "released-admin": `${source}/admin` },
  });
  onTestFinished(server.dispose);
  const after = async (method) => (await fetch(`${server.url}/${method}`)).json();
  expect(await after("add")).toEqual({ count: 1 });
  expect(await after("send")).toBe("NEWER_DATA");
  expect(await after("hear")).toBe("NEWER_DATA");
});
