import { connect } from "hyper-durable/client";
import { expect, it } from "vitest";
import { startWorkerd } from "../support/workerd.js";
import type { Diary } from "./heap-worker.js";

it("syncs 16 MiB of Dates within a heap of 128 MB", async ({ onTestFinished }) => {
  const server = await startWorkerd({
    main: "test/e2e/heap-worker.ts",
    objects: { DIARY: "Diary" },
    v8Flags: ["--max-old-space-size=128"],
  });
  onTestFinished(server.dispose);
  const join = async () => {
    const room = connect<typeof Diary>(`${server.url}/parties/diary/main`);
    onTestFinished(room.close);
    await room.ready;
    return room;
  };
  const first = await join();
  for (let step = 0; step < 3; step++) await first.call.grow(230_000);
  await expect(first.call.grow(10_000)).rejects.toMatchObject({ code: "TOO_LARGE" });
  const second = await join();
  await second.call.touch(345_000);
  expect([second.state.dates.length, second.state.dates[345_000]]).toEqual([690_000, new Date(0)]);
});
