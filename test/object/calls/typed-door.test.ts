import { describe, expect, it } from "vitest";
import { failure, spawn } from "../../support/objects.js";
import { Open } from "../../support/open.js";

class Duck extends Open {
  name = "New Duck";
  onStart() {}
  quack(times) {
    return "quack".repeat(times);
  }
  fail() {
    throw new RangeError("too far");
  }
}

describe("__hyper", () => {
  const { raw, stub } = spawn(Duck);
  const hyper = async (...args) => await raw().__hyper(...args);

  it("gets, sets and calls with plain values, and throws what the method threw", async () => {
    expect(await hyper("set", "name", ["Puddle"])).toBe("Puddle");
    expect(await hyper("get", "name", [])).toBe("Puddle");
    expect(await hyper("call", "quack", [2])).toBe("quackquack");
    expect(await hyper("call", "toObject", [])).toEqual({ name: "Puddle" });
    await expect(hyper("call", "fail", [])).rejects.toThrow("too far");
  });

  it.each([
    [["delete", "name", []], /Unknown operation delete/],
    [["constructor", "name", []], /Unknown operation/],
    [[], /Unknown operation/],
    [["get", 5, []], /key must be a name/],
    [["call", "quack", "2"], /must be an array/],
    [["set", "name", []], /one value/],
    [["set", "quack", [1]], /Cannot set method quack/],
    [["set", "reset", [1]], /Cannot set method reset/],
    [["get", "quack", []], /Cannot get method quack/],
    [["call", "name", []], /Cannot call property name/],
    [["storage", "transaction", []], /Unknown storage method/],
    [["batch", "", [["batch", "", []]]], /Unknown operation batch/],
    [["get", "name", [], "extra"], /fourth argument/],
  ])("refuses %j", async (args, message) => {
    // With a fourth argument, the error comes back in an envelope.
    const { error } = await hyper(...args).catch((error) => ({ error }));
    expect(error.message).toMatch(message);
  });

  it.each([
    ...["env", "ctx", "state", "storage", "router", "constructor", "__proto__", "__hyper"],
    ...["toString", "hasOwnProperty", "__defineGetter__", "fetch", "alarm", "webSocketMessage"],
    ...["onStart", "onCreate", "load", "persist", "initialize", "transaction"],
  ])("never reaches %s", async (name) => {
    for (const [op, args] of [
      ["get", []],
      ["set", [1]],
      ["call", []],
    ]) {
      await expect(hyper(op, name, args)).rejects.toThrow(/is internal/);
    }
  });

  it("does not reach an internal through a setter", async () => {
    for (const setter of ["setEnv", "setState", "set__proto__", "setConstructor", "setOnStart"]) {
      expect((await failure(stub[setter]({}))).code).toBe("FORBIDDEN");
    }
  });

  it("refuses a name that cannot be a key, and too many names", async () => {
    const { raw } = spawn(Duck);
    const set = async (name) => await raw().__hyper("set", name, [1]);
    await expect(set("x".repeat(513))).rejects.toThrow(/longer than 512/);
    await expect(set("\ud800")).rejects.toThrow(/well-formed/);
    const many = async () => {
      for (let at = 0; at < 200; at++) await set(String(at).padEnd(500, "x"));
    };
    await expect(many()).rejects.toThrow(/too many fields/);
  });
});
