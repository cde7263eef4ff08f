import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";

async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

/** Runs an npm script that starts `wrangler dev`, as a user would, on storage of its own. */
export async function startScript(script: string, cwd = ".") {
  const storage = mkdtempSync(join(tmpdir(), "hyper-durable-"));
  const port = await freePort();
  let child: ReturnType<typeof spawn> | undefined;

  async function start() {
    const flags = [`--port=${port}`, "--inspector-port=0", `--persist-to=${storage}`];
    const started = spawn("npm", ["run", script, "--", ...flags], {
      cwd,
      detached: true,
      stdio: ["ignore", "pipe", "pipe"],
      env: { ...process.env, WRANGLER_REGISTRY_PATH: join(storage, "registry") },
    });
    child = started;
    let output = "";
    await new Promise<void>((resolve, reject) => {
      const read = (text) => {
        output += text;
        if (output.includes("Ready on")) resolve();
      };
      started.stdout.on("data", read);
      started.stderr.on("data", read);
      started.once("close", () => reject(new Error(`npm run ${script} ended:\n${output}`)));
    });
  }

  /** SIGKILL, for wrangler and the runtime under it. */
  async function kill() {
    if (child?.pid === undefined || child.exitCode !== null) return;
    const closed = once(child, "close");
    process.kill(-child.pid, "SIGKILL");
    child = undefined;
    await closed;
  }

  await start();
  return {
    url: `http://127.0.0.1:${port}`,
    start,
    kill,
    async dispose() {
      await kill();
      rmSync(storage, { recursive: true, force: true });
    },
  };
}
