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
export function startScript(script: string, cwd = ".") {
  return startServer(cwd, "Ready on", (port, storage) => [
    ...["npm", "run", script, "--", `--port=${port}`],
    ...["--inspector-port=0", `--persist-to=${storage}`],
  ]);
}

/** The same for a command that starts Vite. */
export function startVite(command: string[], cwd = ".") {
  return startServer(cwd, "Local", (port) => [...command, `--port=${port}`, "--strictPort"]);
}

async function startServer(
  cwd,
  readyText,
  commandFor: (port: number, storage: string) => string[],
) {
  const storage = mkdtempSync(join(tmpdir(), "hyper-durable-"));
  const port = await freePort();
  let child: ReturnType<typeof spawn> | undefined;

  async function start() {
    const [command, ...args] = commandFor(port, storage);
    const started = spawn(command, args, {
      cwd,
      detached: true,
      stdio: ["ignore", "pipe", "pipe"],
      env: {
        ...process.env,
        WRANGLER_REGISTRY_PATH: join(storage, "registry"),
        GAME_STORAGE: storage,
      },
    });
    child = started;
    let output = "";
    await new Promise<void>((resolve, reject) => {
      const read = (text) => {
        output += text;
        if (output.includes(readyText)) resolve();
      };
      started.stdout.on("data", read);
      started.stderr.on("data", read);
      started.once("close", () =>
        reject(new Error(`${command} ${args.join(" ")} ended:\n${output}`)),
      );
    });
  }

  /** SIGKILL, for the tool and the runtime under it. */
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
