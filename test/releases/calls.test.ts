import { createRequire } from "node:module";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { startWorkerd } from "../support/workerd.js";
import * as clientCases from "./client-cases.js";
import { FIRST_RELEASE, RELEASES, sourceOf } from "./releases.js";
import * as stubCases from "./stub-cases.js";

const { resolve } = createRequire(import.meta.url);

/** Errors cross RPC differently at the oldest date, which needs a flag for node:assert. */
const RUNTIMES = [
  { compatibilityDate: "2024-04-03", compatibilityFlags: ["nodejs_compat"] },
  { compatibilityDate: "2026-12-01" },
];

const pairings = (release) => [
  {
    title: `the callers of release ${release}, with today's objects`,
    alias: { "calling-library": sourceOf(release) },
    client: `${sourceOf(release)}/client/index.ts`,
    stubGroups: release === FIRST_RELEASE ? [] : ["LATER"],
    clientGroups: release === FIRST_RELEASE ? ["RELEASED_CLIENT", "FIRST_CLIENT"] : ["LATER"],
  },
  {
    title: `today's callers, with the objects of release ${release}`,
    alias: { "calling-library": resolve("hyper-durable"), "hyper-durable": sourceOf(release) },
    client: resolve("hyper-durable/client"),
    stubGroups: ["RELEASED_OBJECT", ...(release === FIRST_RELEASE ? [] : ["LATER"])],
    clientGroups: ["RELEASED_ROOM", release === FIRST_RELEASE ? "FIRST_ROOM" : "LATER"],
  },
];

/** Each case in BOTH_WAYS and these groups of a file, as its name and its group. */
const casesIn = (file, groups): [string, string][] =>
  Object.entries(file)
    .filter(([group]) => group === "BOTH_WAYS" || groups.includes(group))
    .flatMap(([group, cases]: any) => Object.keys(cases).map((name): any => [name, group]));

for (const { title, alias, client, stubGroups, clientGroups } of RELEASES.flatMap(pairings)) {
  describe.each(RUNTIMES)(`${title}, at $compatibilityDate`, (runtime) => {
    let server;
    beforeAll(async () => {
      server = await startWorkerd({
        main: "test/releases/calls-worker.ts",
        objects: { SHOP: "Shop", ACCOUNT: "Account", BOARD: "Board", TABLE: "Table" },
        alias,
        ...runtime,
      });
    });
    afterAll(() => server?.dispose());

    it.for(casesIn(stubCases, stubGroups))("a stub %s", async ([name, group]) => {
      const body = JSON.stringify({ group, name });
      expect(await (await fetch(server.url, { method: "POST", body })).text()).toBe("passed");
    });

    it.for(casesIn(clientCases, clientGroups))("a client %s", async ([name, group], test) => {
      const library = await import(client);
      const id = crypto.randomUUID();
      function join(options = {}, query = "", party = "board") {
        const url = `${server.url}/parties/${party}/${id}`;
        const backoff = { minMs: 20, maxMs: 200 };
        const room = library.connect(url + query, { backoff, ...options });
        test.onTestFinished(room.close);
        return room;
      }
      await Reflect.get(clientCases, group)[name]({ join, library });
    });
  });
}
