import { DurableObject } from "cloudflare:workers";
import { HyperDurable as OlderBase } from "@ticketbridge/hyper-durable";
import { HyperDurable } from "hyper-durable";
import { describe, expect, it } from "vitest";
import { BACKENDS, spawn } from "../support/objects.js";

/** The same source on either package. */
const duckOn = (Base) =>
  class extends Base {
    constructor(state, env) {
      super(state, env);
      this.name = "New Duck";
      this.foods = [];
    }
    addFood(food) {
      this.foods.push(food);
    }
    hatch() {
      this.nest = { at: new Date(5), eggs: new Map([["a", 1n]]) };
    }
  };

/** The test pool only hosts classes that extend DurableObject. */
class Older extends DurableObject {
  #duck = new (duckOn(OlderBase))(this.ctx, this.env);
  fetch(request) {
    return this.#duck.fetch(request);
  }
}

describe.each(BACKENDS)("data of @ticketbridge/hyper-durable on %s", (backend) => {
  it("opens unchanged, and can still be read by that package", async () => {
    const { raw, stub, deploy, rows } = spawn(Older, backend);
    const send = async (path, body?) => {
      const init = body && { method: "POST", body: JSON.stringify(body) };
      return (await (await raw().fetch(`https://object${path}`, init)).json()).value;
    };
    await send("/set/name", { value: "Puddle" });
    await send("/set/undeclared", { value: { a: [1] } });
    await send("/call/addFood", { args: ["herring"] });
    await send("/call/hatch", { args: [] });
    const before = await rows();

    await deploy(duckOn(HyperDurable));
    expect(await stub.toObject()).toEqual({
      name: "Puddle",
      foods: ["herring"],
      undeclared: { a: [1] },
      nest: { at: new Date(5), eggs: new Map([["a", 1n]]) },
    });
    expect(await rows()).toEqual(before);

    await stub.addFood("shrimp");
    await deploy(Older);
    expect(await send("/get/foods")).toEqual(["herring", "shrimp"]);
  });
});
