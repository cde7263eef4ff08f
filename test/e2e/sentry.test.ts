import { connect } from "hyper-durable/client";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { startWorkerd, type Workerd } from "../support/workerd.js";

describe("objects that Sentry has wrapped", () => {
  let server: Workerd;
  beforeAll(async () => {
    server = await startWorkerd({
      main: "test/e2e/sentry-worker.ts",
      objects: { COUNTER: "Counter", PLAIN: "Plain", BOARD: "Board" },
      compatibilityFlags: ["nodejs_compat"],
    });
  });
  afterAll(() => server.dispose());

  const call = async (...order): Promise<any> =>
    (await fetch(server.url, { method: "POST", body: JSON.stringify(order) })).json();
  const events = async (message) =>
    ((await (await fetch(server.url)).json()) as string[]).filter((one) => one === message);
  async function restart() {
    await server.kill();
    await server.start();
  }

  it.each(["typed", "raw"])("store fields over %s RPC, with no trace argument", async (door) => {
    expect(await call(door, "COUNTER", door, "add")).toBe(9);
    expect(await call(door, "COUNTER", door, "addLater")).toBe(10);
    await restart();
    expect(await call("typed", "COUNTER", door, "toObject")).toEqual({ count: 10, seen: {} });
    expect(await call("raw", "COUNTER", door, "__hyper", "get", "count", [])).toBe(10);
  });

  it("keep their handles out of a caller's reach", async () => {
    for (const name of ["sql", "bindings"]) {
      const { error } = await call("raw", "COUNTER", "handles", "__hyper", "get", name, []);
      expect(error).toContain("is internal");
    }
  });

  it("run jobs", async () => {
    await call("typed", "COUNTER", "jobs", "plan");
    await expect.poll(() => call("typed", "COUNTER", "jobs", "add", 0)).toBe(108);
  });

  it("roll a transaction back", async () => {
    expect(await call("typed", "COUNTER", "undone", "undone")).toEqual([8, []]);
  });

  it("serve a room", async () => {
    const room: any = connect(`${server.url}/parties/board/a`, { backoff: { minMs: 20 } });
    onTestFinished(room.close);
    await room.call.add("first");
    await restart();
    await expect.poll(() => room.call.add("second"), { timeout: 20_000 }).toBe(2);
    expect(room.state.cards).toEqual(["first", "second"]);
  });

  it("send it one event for a generator that throws after its first item", async () => {
    expect(await call("typed", "COUNTER", "items", "failLater", "late")).toEqual({ error: "late" });
    await expect.poll(() => events("late")).toEqual(["late"]);
  });

  it.each([
    ["raw", "PLAIN"],
    ["raw", "COUNTER"],
    ["typed", "COUNTER"],
  ])("send it one event for an error over %s RPC in %s", async (door, binding) => {
    const message = `${door} ${binding}`;
    expect(await call(door, binding, "errors", "fail", message)).toEqual({ error: message });
    await expect.poll(() => events(message)).toEqual([message]);
  });
});
