import { createRequire } from "node:module";
import { availableParallelism, cpus, type } from "node:os";
import { named } from "./options.ts";
import { admin } from "./sections/admin.ts";
import { calls } from "./sections/calls.ts";
import { growth } from "./sections/growth.ts";
import { jobs } from "./sections/jobs.ts";
import { live } from "./sections/live.ts";
import { loops } from "./sections/loops.ts";
import { maps } from "./sections/maps.ts";
import { memory } from "./sections/memory.ts";
import { messages } from "./sections/messages.ts";
import { migrations } from "./sections/migrations.ts";
import { replica } from "./sections/replica.ts";
import { rooms } from "./sections/rooms.ts";
import { shards } from "./sections/shards.ts";
import { streams } from "./sections/streams.ts";
import { wake } from "./sections/wake.ts";

const SECTIONS = new Map(
  Object.entries({
    calls,
    maps,
    wake,
    growth,
    loops,
    memory,
    streams,
    shards,
    rooms,
    live,
    replica,
    jobs,
    messages,
    migrations,
    admin,
  }),
);

const unknown = named.find((name) => !SECTIONS.has(name));
if (unknown) {
  console.error(
    `There is no section "${unknown}". Choose from ${[...SECTIONS.keys()].join(", ")}.`,
  );
  process.exit(2);
}

const { version } = createRequire(import.meta.url)("workerd/package.json");
console.log(`${cpus()[0].model}, ${availableParallelism()} cores, ${type()}, workerd ${version}.`);

for (const [name, section] of SECTIONS) {
  if (named.length > 0 && !named.includes(name)) continue;
  const start = performance.now();
  console.log(`\n<!-- ${name} -->`);
  console.log(await section());
  console.error(`  ${name} took ${Math.round((performance.now() - start) / 1000)} s`);
}
