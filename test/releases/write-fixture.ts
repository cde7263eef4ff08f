import { writeFileSync } from "node:fs";
import { BACKENDS, evaluate, HOUR, START, startData } from "./data.ts";
import { literal } from "./literal.ts";
import { FIRST_RELEASE, fixtureOf, RELEASES, sourceOf } from "./releases.ts";

const commit = process.argv[2];
if (!RELEASES.includes(commit)) {
  console.error(`Usage: npm run fixture -- <commit>, one of RELEASES: ${RELEASES.join(", ")}`);
  process.exit(1);
}

const server = await startData({
  "hyper-durable": sourceOf(commit),
  fixture: fixtureOf("none"),
});

/** Has the release store everything that data.test.ts reads, and gives the lines of its rows. */
async function record(backend: string): Promise<string[]> {
  const object = (name) => server.object({ backend, name, class: name, byName: true });
  const shop = object("Shop");

  await object("Small").call("fill");
  await object("Large").call("fill");
  await object("Room").call("connect");

  await shop.with({ deploy: 1, init: "Ann" }).call("$storage.put", "own key", { mine: true });
  await server.restart();
  for (const user of ["ann", "bob", "ann", "gone", "🦆:x"]) await shop.call("visit", user);
  await shop.call("forget", "gone");

  await shop.call("sellOnce");
  const retried = await shop.call("sellWithRetry");
  await shop.call("batchOnce");
  await shop.with({ once: "export" }).call("export");
  await shop
    .with({ once: "refusal" })
    .call("refuse")
    .catch((error) => {
      if (error.code !== "SOLD_OUT") throw error;
    });

  await shop.call("planOnce", START + HOUR);
  await shop.call("plan", "delay", { in: HOUR }, "note", "delay");
  await shop.call("plan", "cron", { cron: "0 3 * * *", tz: "Europe/Paris" }, "note", "cron");
  await shop.call("plan", "repeat", { every: 3 * HOUR }, "note", "repeat");

  const names = ["Small", "Large", "Shop", "Room"];
  if (commit !== FIRST_RELEASE) {
    names.push("Priced");
    await object("Priced").with({ init: "Ann" }).call("fill");
    await object("Priced").call("raiseOnce", "first");
  }
  await server.restart();

  const lines = [`retried: ${literal(retried)},`];
  for (const name of names) {
    const dump = await object(name).with({ class: "Plain" }).call("dump");
    const { alarm, sql, rows } = evaluate(dump);
    const list = (items) => items.map((item) => `    ${literal(item)},`);
    const statements = sql.length > 0 ? ["  sql: [", ...list(sql), "  ],"] : ["  sql: [],"];
    lines.push(`${name}: {`, `  alarm: ${alarm},`, ...statements);
    lines.push("  rows: [", ...list(rows), "  ],", "},");
  }
  return lines;
}

try {
  const lines = [
    `// What release ${commit} stored, as written by \`npm run fixture -- ${commit}\`. Never edit it.`,
    "export default {",
  ];
  for (const backend of BACKENDS) {
    lines.push(`  ${backend}: {`, ...(await record(backend)).map((line) => `    ${line}`), "  },");
  }
  writeFileSync(fixtureOf(commit), `${lines.join("\n")}\n};\n`);
} finally {
  await server.dispose();
}
