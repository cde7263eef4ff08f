import { HyperError } from "hyper-durable";
import { HyperRoom } from "hyper-durable/room";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { spawnRoom, until } from "../room/support.js";
import { BACKENDS, failure, io } from "../support/objects.js";

class Till extends HyperRoom {
  static options = {
    sync: ["total"],
    callable: ["pay", "paySlowly", "refuse", "large"],
    receipts: { maxCount: 2 },
  };
  total = 0;
  pay(amount) {
    this.total += amount;
    return { total: this.total, at: new Date(1) };
  }
  async paySlowly(amount) {
    this.total += amount;
    await io(50);
    return this.total;
  }
  refuse() {
    this.total++;
    throw new HyperError("Declined", { status: 402, code: "DECLINED" });
  }
  large() {
    this.total++;
    return "x".repeat(100_000);
  }
}

const REPLIES = { up: false, down: true };

describe.each(BACKENDS)("on %s", (backend) => {
  it("sends calls that a drop cut off again, in order, and each takes effect once", async () => {
    const { ready, stub, evict } = spawnRoom(Till, { backend });
    const room = await ready({ resend: true });
    room.mute(REPLIES);
    const arrived = [room.call.pay(1), failure(room.call.refuse()), failure(room.call.large())];
    await until(async () => expect(await stub.total).toBe(3));
    room.mute();
    const lost = room.call.pay(10);
    await evict();
    room.reconnect();
    const later = room.call.pay(100);
    expect(await Promise.all([...arrived, lost, later])).toMatchObject([
      { total: 1, at: new Date(1) },
      { code: "DECLINED", message: "Declined" },
      { code: "OUTCOME_UNKNOWN", message: expect.stringMatching(/^The call of large has run/) },
      { total: 13 },
      { total: 113 },
    ]);
  });
});

it("waits for the first attempt if that is still running", async () => {
  const room = await spawnRoom(Till).ready({ resend: true });
  const call = room.call.paySlowly(5);
  await until(() => expect(room.state.total).toBe(5));
  room.reconnect();
  expect(await call).toBe(5);
});

it("keeps clients' receipts apart from each other's, and from those of $once", async () => {
  const { ready, stub } = spawnRoom(Till);
  await stub.$once("order").pay(1000);
  const twins = [
    await ready({ id: "ann", resend: true }),
    await ready({ id: "ann", resend: true }),
  ];
  for (let round = 0; round < 3; round++) for (const twin of twins) await twin.call.pay(1);
  expect((await stub.$once("order").pay(1000)).total).toBe(1000);
  expect(await stub.total).toBe(1006);
});

it("costs two rows a call, which go after five minutes", async () => {
  const { ready, rowsWritten, rows } = spawnRoom(Till);
  const [plain, sure] = [await ready(), await ready({ resend: true })];
  const base = await rowsWritten(() => plain.call.pay(1));
  expect(await rowsWritten(() => sure.call.pay(1))).toBe(base + 2);
  await sure.call.pay(1);
  vi.setSystemTime(Date.now() + 301_000);
  onTestFinished(() => void vi.useRealTimers());
  await sure.call.pay(1);
  expect([...(await rows()).keys()].filter((key) => key.includes("client"))).toHaveLength(2);
});

it("does not send a call again once its receipt may be gone", async () => {
  const { ready, stub } = spawnRoom(Till);
  const room = await ready({ resend: true });
  room.mute(REPLIES);
  const call = failure(room.call.pay(1));
  await until(async () => expect(await stub.total).toBe(1));
  vi.setSystemTime(Date.now() + 301_000);
  onTestFinished(() => void vi.useRealTimers());
  room.reconnect();
  expect((await call).code).toBe("OUTCOME_UNKNOWN");
  expect((await room.call.pay(1)).total).toBe(2);
});

it.each([
  ["is held until it ends", false, []],
  ["shows after persist()", true, ["thinking"]],
])("a status that a call sets before it waits %s", async (_, persists, shown) => {
  class Oracle extends HyperRoom {
    static options = { sync: ["status"], callable: ["ask"] };
    status = "idle";
    async ask() {
      this.status = "thinking";
      if (persists) await this.persist();
      await io(30);
      this.status = "done";
    }
  }
  const { ready } = spawnRoom(Oracle);
  const [asker, watcher] = [await ready({ resend: true }), await ready()];
  const seen: string[] = [];
  watcher.subscribe(({ status }) => seen.push(status));
  await asker.call.ask();
  await until(() => expect(watcher.state.status).toBe("done"));
  expect(seen).toEqual([...shown, "done"]);
});
