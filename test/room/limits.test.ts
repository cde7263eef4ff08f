import { HyperRoom } from "hyper-durable/room";
import { expect, it, onTestFinished, vi } from "vitest";
import { failure } from "../support/objects.js";
import { spawnRoom } from "./support.js";

it("caps messageBytes at the platform's limit, with a warning", async () => {
  const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  class Wide extends HyperRoom<any> {
    static options = { callable: ["lengthOf"], messageBytes: 2 ** 26 };
    lengthOf(text) {
      return text.length;
    }
  }
  const room = await spawnRoom(Wide).ready();
  expect(await failure(room.call.lengthOf("x".repeat(2 ** 25)))).toMatchObject({
    code: "TOO_LARGE",
    message: expect.stringContaining(`${2 ** 25} bytes`),
  });
  expect(await room.call.lengthOf("still here")).toBe(10);
  expect(warn).toHaveBeenCalledWith(expect.stringContaining("Wide.options.messageBytes is above"));
});
