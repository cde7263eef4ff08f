import assert from "node:assert/strict";
import { number, progress, ratio, table, time } from "../report.ts";
import { type Runtime, withRuntime } from "../runtime.ts";

const SIZES = [100_000, 1_000_000];
const STEP = 10_000;

/** The median time, in milliseconds. */
async function timeOf(work: (round: number) => Promise<unknown>, rounds = 3): Promise<number> {
  const times: number[] = [];
  for (let round = 0; round < rounds; round++) {
    const start = performance.now();
    await work(round);
    times.push(performance.now() - start);
  }
  return times.sort((a, b) => a - b)[rounds >> 1];
}

async function fill(runtime: Runtime, name: string, method: string, size: number): Promise<void> {
  for (let filled = 0; filled < size; filled += STEP)
    await runtime.call("Archive", name, method, STEP);
}

async function move(runtime: Runtime, method: string, size: number): Promise<number[]> {
  const name = `${method}-${size}`;
  await fill(runtime, name, method, size);
  const rounds = size === SIZES[0] ? 3 : 1;
  let body = new ArrayBuffer(0);
  const out = await timeOf(async () => {
    body = await (await fetch(`${runtime.url}/export/${name}`)).arrayBuffer();
  }, rounds);
  const back = await timeOf(async (round) => {
    const response = await fetch(`${runtime.url}/import/${name}-${round}`, {
      method: "POST",
      body,
    });
    assert.equal(response.status, 200);
  }, rounds);
  assert.equal(await runtime.call("Archive", `${name}-0`, "count"), size);
  return [body.byteLength, out, back];
}

async function looks(runtime: Runtime): Promise<string[][]> {
  const name = `addEntries-${SIZES[1]}`;
  await fill(runtime, name, "addRecords", 100_000);
  const items = { root: { field: "items" }, path: [] };
  const rows: string[][] = [];
  for (const [title, op, input] of [
    ["open the object", "overview", {}],
    ["open the field, and count its records", "children", items],
    ["its second page", "children", { ...items, after: "50" }],
    ["its last record", "children", { ...items, search: "99999" }],
    ["search the HyperMap", "entries", { field: "entries", search: "key 09" }],
  ] as const) {
    const init = { method: "POST", headers: { "Hyper-Admin": "1" }, body: JSON.stringify(input) };
    const ms = await timeOf(async () => {
      const response = await fetch(
        `${runtime.url}/admin/api/${op}?namespace=archives&name=${name}`,
        init,
      );
      assert.ok(response.ok, await response.text());
    });
    rows.push([title, time(ms)]);
  }
  return rows;
}

/** Export and import over HTTP, and the inspector's requests. */
export async function admin(): Promise<string> {
  return await withRuntime("admin", async (runtime) => {
    const rows: string[][] = [];
    for (const [what, method] of [
      ["HyperMap entries", "addEntries"],
      ["SQL rows", "addRows"],
    ]) {
      progress(what);
      const [small, large] = [
        await move(runtime, method, SIZES[0]),
        await move(runtime, method, SIZES[1]),
      ];
      for (const [at, verb] of [
        [1, "export"],
        [2, "import"],
      ] as const) {
        const cell = (run: number[]): string =>
          `${number(run[at] / 1000)} s, ${number(run[0] / run[at] / 1000)} MB/s`;
        rows.push([`${verb} ${what}`, cell(small), cell(large), ratio(large[at] / small[at])]);
      }
    }
    const title = "the inspector, on 100,000 records and 1,000,000 entries";
    return `${table(["", ...SIZES.map(number), "growth"], rows)}\n\n${table([title, "time"], await looks(runtime))}`;
  });
}
