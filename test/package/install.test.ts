import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, it, onTestFinished } from "vitest";
import { startScript } from "../support/wrangler.js";
import { emptyProject, packInto } from "./project.js";
import { samplesOf } from "./samples.js";

const { devDependencies, allowScripts } = JSON.parse(readFileSync("package.json", "utf8"));

/** Uses every entry, and fails to compile if a stub's types have decayed. */
const ALL_ENTRIES = `
import { HyperMap, hyper } from "hyper-durable";
import { addHttpRoutes } from "hyper-durable/http";
import { HyperRoom, routeRooms } from "hyper-durable/room";
import { Scheduler } from "hyper-durable/schedule";
import { Shards } from "hyper-durable/shards";

export class Board extends HyperRoom<Env> {
  static options = { sync: ["cards"], callable: ["add"] } as const;
  cards: string[] = [];
  seen = new HyperMap<string, Date>();
  jobs = new Scheduler(this);
  onStart() { addHttpRoutes(this, { expose: ["cards"] }); this.jobs.set("a", { in: 1 }, "add", "a"); }
  add(text: string) { return this.cards.push(text); }
}
declare const env: Env;
export const route = (request: Request) => routeRooms(request, { duck: env.DUCK });
export const board = hyper<Board>(env.DUCK).getByName("a");
export const cards = new Shards(hyper<Board>(env.DUCK), { count: 2 }).all((stub) => stub.cards);
// @ts-expect-error a number is no card
board.add(1);
// @ts-expect-error the cards are strings
export const numbers: number[][] = await cards;
`;

const BROWSER = `
import { connect } from "hyper-durable/client";
declare class Board { static options: { sync: ["cards"]; callable: ["add"] }; cards: string[]; add(text: string): number }
const room = connect<typeof Board>(location.href, { WebSocket });
document.title = room.state.cards.join() + (await room.call.add("a")).toFixed();
`;

it.each([
  ["npm pack", packInto],
  ["a git URL", () => `git+${pathToFileURL(process.cwd())}`],
])(
  "installs from %s into an empty project, where the README's example works",
  async (_, source) => {
    const { cwd, write, run } = emptyProject();
    const tools = ["wrangler", "typescript", "@cloudflare/workers-types"];
    write("package.json", {
      type: "module",
      scripts: { dev: "wrangler dev --ip 127.0.0.1" },
      devDependencies: Object.fromEntries(tools.map((name) => [name, devDependencies[name]])),
      allowScripts,
    });
    run(`npm install "${source(cwd)}"`);
    write("src/index.ts", samplesOf("README.md", "ts")[0].code);
    write("src/all.ts", ALL_ENTRIES);
    write("wrangler.jsonc", samplesOf("README.md", "jsonc")[0].code);
    write(
      "env.d.ts",
      "interface Env { DUCK: DurableObjectNamespace<import('./src/index.js').RubberDuck> }",
    );
    write("page.ts", BROWSER);
    run("npx wrangler types");
    expect(existsSync(join(cwd, "node_modules/react"))).toBe(false);

    const strict = {
      strict: true,
      target: "ESNext",
      lib: ["ESNext"],
      module: "Preserve",
      declaration: true,
      noEmit: true,
    };
    for (const [include, options] of [
      [["src", "worker-configuration.d.ts"], { types: [] }],
      [["src", "env.d.ts"], { types: ["@cloudflare/workers-types"], module: "NodeNext" }],
      [["page.ts"], { types: [], lib: ["ES2022", "DOM"] }],
    ]) {
      write("tsconfig.json", { include, compilerOptions: { ...strict, ...options } });
      run("npx tsc");
    }

    const server = await startScript("dev", cwd);
    onTestFinished(server.dispose);
    await (await fetch(server.url)).json();
    await server.kill();
    await server.start();
    expect(await (await fetch(server.url)).json()).toEqual({
      name: "Puddle",
      foods: ["herring", "herring"],
    });
    expect(run("npx wrangler deploy --dry-run")).toContain("env.DUCK (RubberDuck)");
  },
  900_000,
);
