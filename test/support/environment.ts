import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { freemem } from "node:os";

const IN_MEMORY = "/dev/shm";

/** Enough for the largest export and a few installed projects at once. */
const ROOM_BYTES = 4 * 2 ** 30;

/** A new folder in memory, if this machine has one with room that lets installed tools run. */
function folderInMemory(): string | undefined {
  try {
    const { bavail, bsize } = statfsSync(IN_MEMORY);
    if (Math.min(bavail * bsize, freemem()) < ROOM_BYTES) return;
    const folder = mkdtempSync(`${IN_MEMORY}/hyper-durable-`);
    process.once("exit", () => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
    writeFileSync(`${folder}/probe`, "#!/bin/sh\n", { mode: 0o700 });
    execFileSync(`${folder}/probe`);
    return folder;
  } catch {
    return undefined;
  }
}

/**
 * Keeps the tools offline, and temporary files in memory unless TMPDIR is set. The runtime waits for
 * the disk at each commit. The tests kill processes and not the machine, so they prove no less there.
 */
export function prepareEnvironment() {
  process.env.WRANGLER_SEND_METRICS = "false";
  process.env.CLOUDFLARE_CF_FETCH_ENABLED = "false";
  const folder = process.env.TMPDIR ?? folderInMemory();
  if (folder) process.env.TMPDIR = folder;
}
