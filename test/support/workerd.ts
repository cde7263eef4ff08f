import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { build } from "esbuild";
import { textImportsForEsbuild } from "../../tools/text-imports.ts";

const require = createRequire(import.meta.url);
const binary: string = require("workerd").default;

export interface WorkerdOptions {
  /** The Worker's entry file. */
  main: string;
  /** Class names by binding, on SQLite. */
  objects: Record<string, string>;
  /** The same on the key-value back end. */
  keyValueObjects?: Record<string, string>;
  /** Files or folders to bundle in place of these packages. */
  alias?: Record<string, string>;
  compatibilityDate?: string;
  compatibilityFlags?: string[];
  v8Flags?: string[];
  /** Opens the inspector on this loopback port, or on a free one for 0. */
  inspectorPort?: number;
}

export interface Workerd {
  /** Stays the same across restarts. */
  url: string;
  /** The WebSocket of the Worker's inspector, if `inspectorPort` was given. */
  inspectorUrl(): string;
  /** SIGKILL. */
  kill(): Promise<void>;
  /** Starts it again on the same storage and port. */
  start(): Promise<void>;
  /** Restarts it on the same storage, bundled with these aliases. */
  deploy(alias: Record<string, string>): Promise<void>;
  /** Kills it and deletes its storage. */
  dispose(): Promise<void>;
  /** All that it has printed. */
  output(): string;
}

function configOf(options: WorkerdOptions): string {
  const { objects, keyValueObjects = {}, compatibilityDate = "2026-12-01" } = options;
  const all = Object.entries({ ...objects, ...keyValueObjects });
  const namespaces = all.map(
    ([binding, name]) =>
      `(className = "${name}", uniqueKey = "${name}", enableSql = ${binding in objects})`,
  );
  const bindings = all.map(
    ([binding, name]) => `(name = "${binding}", durableObjectNamespace = "${name}")`,
  );
  return `using Workerd = import "/workerd/workerd.capnp";
const config :Workerd.Config = (
  v8Flags = ${JSON.stringify(options.v8Flags ?? [])},
  sockets = [(name = "http", http = (), service = "main")],
  services = [
    (name = "internet", network = (allow = [])),
    (name = "disk", disk = (path = "storage", writable = true)),
    (name = "main", worker = (
      modules = [(name = "worker.js", esModule = embed "worker.js")],
      compatibilityDate = "${compatibilityDate}",
      compatibilityFlags = ${JSON.stringify(options.compatibilityFlags ?? [])},
      durableObjectNamespaces = [${namespaces}],
      durableObjectStorage = (localDisk = "disk"),
      bindings = [${bindings}],
    )),
  ],
);`;
}

/** Runs a Worker in a workerd process of its own, on loopback, with storage on disk. */
export async function startWorkerd(options: WorkerdOptions): Promise<Workerd> {
  const cwd = mkdtempSync(join(tmpdir(), "hyper-durable-"));
  mkdirSync(join(cwd, "storage"));
  writeFileSync(join(cwd, "config.capnp"), configOf(options));
  const bundle = (alias = options.alias) =>
    build({
      entryPoints: [options.main],
      outfile: join(cwd, "worker.js"),
      bundle: true,
      // As Wrangler does. Each named closure then costs a defineProperty when it is made.
      keepNames: true,
      alias,
      format: "esm",
      target: "es2022",
      conditions: ["workerd", "worker"],
      external: ["cloudflare:*", "node:*"],
      plugins: [textImportsForEsbuild],
    });
  await bundle();

  let child: ReturnType<typeof spawn> | undefined;
  let port = 0;
  let inspectorPort = 0;
  let output = "";
  async function start(): Promise<void> {
    const args = [
      "serve",
      "config.capnp",
      `--socket-addr=http=127.0.0.1:${port}`,
      "--control-fd=3",
    ];
    if (options.inspectorPort !== undefined) {
      args.push(`--inspector-addr=127.0.0.1:${options.inspectorPort}`);
    }
    const started = spawn(binary, args, { cwd, stdio: ["ignore", "pipe", "pipe", "pipe"] });
    child = started;
    for (const stream of [started.stdout, started.stderr]) {
      stream?.on("data", (text) => {
        output += text;
      });
    }
    port = await new Promise((resolve, reject) => {
      started.stdio[3]?.on("data", (text) => {
        const inspecting = /"listen-inspector","port":(\d+)/.exec(String(text));
        if (inspecting) inspectorPort = Number(inspecting[1]);
        const listening = /"socket":"http","port":(\d+)/.exec(String(text));
        if (listening) resolve(Number(listening[1]));
      });
      started.once("close", () => reject(new Error(`workerd did not start:\n${output}`)));
    });
  }
  async function kill(): Promise<void> {
    if (child?.kill("SIGKILL")) await once(child, "exit");
    child = undefined;
  }

  await start();
  return {
    url: `http://127.0.0.1:${port}`,
    inspectorUrl: () => `ws://127.0.0.1:${inspectorPort}/main`,
    kill,
    start,
    async deploy(alias) {
      await kill();
      await bundle(alias);
      await start();
    },
    async dispose() {
      await kill();
      rmSync(cwd, { recursive: true, force: true });
    },
    output: () => output,
  };
}
