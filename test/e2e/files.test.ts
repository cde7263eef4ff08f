import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import { buildSync } from "esbuild";
import { afterAll, beforeAll, expect, it, onTestFinished } from "vitest";
import { startWorkerd } from "../support/workerd.js";
import { startScript } from "../support/wrangler.js";

const MIB = 1024 * 1024;
const patiently = { timeout: 60_000, interval: 10 };

let server: Awaited<ReturnType<typeof startScript>>;
beforeAll(async () => {
  server = await startScript("start:files");
});
afterAll(() => server.dispose());

const send = (method, path, body?) => fetch(server.url + path, { method, body });
const summary = async (project): Promise<any> => (await send("GET", `/${project}`)).json();
const hash = (bytes) => createHash("sha256").update(bytes).digest("hex");

/** An upload that the test feeds by hand. */
function beginUpload(path, size) {
  const headers = { "Content-Length": size };
  return request(server.url + path, { method: "PUT", headers, agent: false });
}

/** Sends 2 of a promised 9 MiB, and waits until the project has stored some of it. */
async function halfUpload(project, name) {
  const { bytesIn } = await summary(project);
  const upload = beginUpload(`/${project}/${name}`, 9 * MIB).on("error", () => {});
  upload.write(Buffer.alloc(2 * MIB));
  await expect
    .poll(async () => (await summary(project)).bytesIn, patiently)
    .toBeGreaterThan(bytesIn);
  return upload;
}

it("streams 50 MB in and out unchanged, and stores it as it arrives", async () => {
  const file = randomBytes(50 * MIB + 123);
  const upload = beginUpload("/film/cut.mov", file.length);
  // Each piece is sent only when all but 2 MiB of those before it are in the file system. Code that
  // gathered the file before storing it would never get the second.
  const piece = 5 * MIB + 7;
  for (let sent = 0; sent < file.length; sent += piece) {
    await expect
      .poll(async () => (await summary("film")).spaceUsed, patiently)
      .toBeGreaterThan(sent - 2 * MIB);
    upload.write(file.subarray(sent, sent + piece));
  }
  const [reply] = await once(upload.end(), "response");
  expect(JSON.parse(await text(reply))).toEqual({ name: "cut.mov", size: file.length });

  await server.kill();
  await server.start();
  const download = await send("GET", "/film/cut.mov");
  expect(download.headers.get("Content-Length")).toBe(String(file.length));
  expect(hash(await download.bytes())).toBe(hash(file));

  const moved = { bytesIn: file.length, bytesOut: file.length };
  expect(await summary("film")).toMatchObject(moved);
  // A kill in the middle of an upload leaves the old file, and nothing else.
  const cutOff = await halfUpload("film", "cut.mov");
  await server.kill();
  cutOff.destroy();
  await server.start();
  expect(await summary("film")).toMatchObject({
    files: { "cut.mov": file.length },
    spaceUsed: file.length,
    bytesOut: file.length,
  });
});

it("reads a 50 MB file only a few MiB ahead of a slow client", async () => {
  const { url, dispose } = await startWorkerd({
    main: "test/e2e/files-reader.ts",
    objects: { PROJECTS: "Project" },
  });
  onTestFinished(dispose);
  await fetch(`${url}/film/cut.mov`, { method: "PUT", body: Buffer.alloc(50 * MIB) });
  const { received, mostHeld }: any = await (await fetch(`${url}/film/cut.mov`)).json();
  expect(received).toBe(50 * MIB);
  expect(mostHeld).toBeGreaterThan(0);
  expect(mostHeld).toBeLessThan(8 * MIB);
});

it("replaces and deletes files, in each project apart", async () => {
  const path = `/notes/${encodeURIComponent("día 1/<b>.txt")}`;
  await send("PUT", path, "first");
  await send("PUT", path, "second");
  await send("PUT", "/notes/__proto__", "");
  expect(await (await send("GET", path)).text()).toBe("second");
  expect(await (await send("GET", "/notes/__proto__")).text()).toBe("");
  expect(Object.entries((await summary("notes")).files)).toEqual([
    ["día 1/<b>.txt", 6],
    ["__proto__", 0],
  ]);
  expect((await summary("other")).files).toEqual({});
  expect((await send("DELETE", path)).status).toBe(204);
  expect(await summary("notes")).toMatchObject({ spaceUsed: 0, bytesIn: 11 });
});

it("keeps the old file when an upload is cut off", async () => {
  await send("PUT", "/drafts/a", "whole");
  (await halfUpload("drafts", "a")).destroy();
  await expect.poll(async () => (await summary("drafts")).spaceUsed, patiently).toBe(5);
  expect(await (await send("GET", "/drafts/a")).text()).toBe("whole");
});

it.each([
  ["GET", "/notes/missing", 404, "There is no file named missing"],
  ["DELETE", "/notes/missing", 404, "There is no file named missing"],
  ["PUT", "/notes/a%0Ab", 400, "no control character"],
  ["PUT", `/notes/${"n".repeat(256)}`, 400, "1 to 255 characters"],
  ["GET", "/notes/100%", 400, "bad % escape"],
  ["POST", "/notes/a", 404, "Try GET"],
  ["GET", "/", 404, "Try GET"],
])("refuses %s (%#) and says why", async (method, path, status, why) => {
  const response = await send(method, path);
  expect(response.status).toBe(status);
  expect(await response.json()).toMatchObject({
    errors: [{ message: expect.stringContaining(why) }],
  });
});

it("bundles the second Worker with neither the class nor dofs", () => {
  const { metafile } = buildSync({
    entryPoints: ["examples/files/api/index.ts"],
    bundle: true,
    packages: "external",
    metafile: true,
    write: false,
  });
  const imports = Object.values(metafile.inputs).flatMap((input) => input.imports);
  expect(imports.map(({ path }) => path)).toEqual(["hyper-durable"]);
});
