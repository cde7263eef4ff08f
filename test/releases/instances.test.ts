import { expect, it, onTestFinished } from "vitest";
import { startWorkerd } from "../support/workerd.js";
import { FIRST_RELEASE, sourceOf } from "./releases.js";

it("has the first release refuse an object that stored an instance, and only that", async () => {
  const server = await startWorkerd({
    main: "test/releases/instances-worker.ts",
    objects: { SHOP: "Shop" },
  });
  onTestFinished(server.dispose);
  const both = (action = "") =>
    Promise.all(
      ["plain", "instance"].map(async (name) =>
        (await fetch(`${server.url}/${name}/${action}`)).json(),
      ),
    );
  await both("mark");
  await server.deploy({ "hyper-durable": sourceOf(FIRST_RELEASE) });
  expect(await both()).toEqual([{ cents: 2 }, "NEWER_DATA"]);
  await server.deploy({});
  expect(await both()).toEqual([{ cents: 2 }, { cents: 5 }]);
});
