import { HyperDurable, type HyperOptions } from "hyper-durable";
import { describe, expect, it } from "vitest";
import { BACKENDS, failure, io, spawn } from "../../support/objects.js";

class Duck extends HyperDurable {
  name = "New Duck";
  foods: string[] = [];
  addFood(food) {
    this.foods.push(food);
  }
  greet() {
    return `${this.name} likes ${this.foods.length} foods`;
  }
}

describe.each(BACKENDS)("fields on %s", (backend) => {
  it("keeps what the typed and the raw stub change", async () => {
    const { stub, raw, evict, rows } = spawn(Duck, backend);
    expect(await stub.name).toBe("New Duck");
    expect(await stub.setName("Puddle")).toBe("Puddle");
    expect(await stub.addFood("herring")).toBeNull();
    await evict();
    await raw().addFood("shrimp");
    await evict();
    expect(await raw().__hyper("get", "foods", [])).toEqual(["herring", "shrimp"]);
    expect(await stub.greet()).toBe("Puddle likes 2 foods");
    expect(Object.fromEntries(await rows())).toEqual({
      name: "Puddle",
      foods: ["herring", "shrimp"],
      persisted: new Set(["name", "foods"]),
      "__hyper:meta": { format: 1 },
    });
  });

  it("stores a random default at the first call, even a read of another field", async () => {
    const made = [];
    const { stub, evict } = spawn(
      class extends Duck {
        token = made[made.push(crypto.randomUUID()) - 1];
      },
      backend,
    );
    await stub.name;
    await evict();
    expect(await stub.token).toBe(made[0]);
    expect(made).toHaveLength(2);
  });

  it("finds fields from the constructor, a later call and the whole chain", async () => {
    const { stub, evict } = spawn(
      class extends Duck {
        constructor(ctx, env) {
          super(ctx, env);
          this.early = [1];
        }
        grow() {
          this.early.push(2);
          this.late = { a: 1 };
        }
        shrink() {
          delete this.late;
          delete this.early;
          this.early = ["again"];
        }
      },
      backend,
    );
    await stub.grow();
    await evict();
    expect(await stub.toObject()).toEqual({
      name: "New Duck",
      foods: [],
      early: [1, 2],
      late: { a: 1 },
    });
    await stub.shrink();
    await evict();
    expect(await stub.toObject()).toEqual({ name: "New Duck", foods: [], early: ["again"] });
  });

  it("gives a new field its default, and keeps one that is no longer declared", async () => {
    const { stub, deploy } = spawn(Duck, backend);
    await stub.addFood("herring");
    await deploy(
      class extends HyperDurable {
        age = 3;
        get name() {
          return "a getter now";
        }
      },
    );
    expect(await stub.toObject()).toEqual({ age: 3, foods: ["herring"] });
    expect(await stub.name).toBe("a getter now");
    await stub.setAge(4);
    await deploy(Duck);
    expect(await stub.toObject()).toEqual({ name: "New Duck", foods: ["herring"], age: 4 });
  });

  it("adopts the keys of a plain Durable Object", async () => {
    const { stub, onDisk, evict } = spawn(
      class extends Duck {
        persisted = false;
      },
      backend,
    );
    await onDisk((storage) => storage.put({ foods: ["kelp"], persisted: true, other: 1 }));
    await stub.addFood("herring");
    await evict();
    expect(await stub.toObject()).toEqual({
      name: "New Duck",
      foods: ["kelp", "herring"],
      persisted: true,
    });
    expect(await stub.$storage.get("other")).toBe(1);
  });

  it("never changes a constant that objects share", async () => {
    const SHARED = { list: [] };
    class Sharing extends HyperDurable {
      data = SHARED;
      add(item) {
        this.data.list.push(item);
      }
    }
    const [a, b] = [spawn(Sharing, backend), spawn(Sharing, backend)];
    await a.stub.add(1);
    await a.evict();
    await a.stub.add(2);
    expect([await a.stub.data, await b.stub.data, SHARED]).toEqual([
      { list: [1, 2] },
      { list: [] },
      { list: [] },
    ]);
  });

  it("fails a write through a reference that the constructor kept", async () => {
    const { stub, evict } = spawn(
      class extends Duck {
        #kept = this.foods;
        #fromStart;
        onStart() {
          this.#fromStart = this.foods;
        }
        wrong() {
          this.name = "half";
          this.#kept.push("lost");
        }
        right() {
          this.#fromStart.push("saved");
        }
      },
      backend,
    );
    for (const _life of ["first", "woken"]) {
      expect(await failure(stub.wrong())).toMatchObject({
        code: "DEFAULT_CHANGED",
        message: expect.stringMatching(/foods.*onStart/),
      });
      await stub.right();
      await evict();
    }
    expect(await stub.toObject()).toEqual({ name: "New Duck", foods: ["saved", "saved"] });
  });

  it("stores no private, function, transient or handle field", async () => {
    class Base extends HyperDurable<any> {
      static options: HyperOptions = { transient: ["cache"] };
      cache = new Map();
    }
    const { stub, rows } = spawn(
      class extends Base {
        static options = { transient: ["url"] };
        #secret = 1;
        url = new URL("https://example.com/");
        kept = 0;
        bump = () => (this.kept += this.#secret);
        context = this.ctx;
        bindings = this.env;
        disk = this.ctx.storage;
        sql = this.ctx.storage.sql;
        other = this.env.SQLITE;
        get leak() {
          return this.env;
        }
      },
      backend,
    );
    expect(await stub.bump()).toBe(1);
    await stub.setCache(new Map([[1, 2]]));
    expect(await stub.cache).toEqual(new Map([[1, 2]]));
    for (const name of ["context", "bindings", "disk", "sql", "other", "leak"]) {
      expect((await failure(stub[name])).code).toBe("FORBIDDEN");
    }
    expect((await failure(stub.setDisk(1))).code).toBe("FORBIDDEN");
    expect([...(await rows()).keys()]).toEqual(["__hyper:meta", "kept", "persisted"]);
    expect(await stub.cache).toEqual(new Map());
  });

  it("stores a string or a JSON variable copied from env", async () => {
    const { stub, rows } = spawn(
      class extends HyperDurable<any> {
        key = this.env.SECRET;
        settings = this.env.SETTINGS;
        darken() {
          this.settings.theme = "dark";
          return this.env.SETTINGS.theme;
        }
      },
      backend,
    );
    expect(await stub.darken()).toBe("light");
    expect(Object.fromEntries(await rows())).toMatchObject({
      key: "hunter2",
      settings: { theme: "dark" },
    });
  });

  it("takes fields named id, name, persisted, settings and URL", async () => {
    const { stub, evict } = spawn(
      class extends HyperDurable {
        id = 0;
        name = 0;
        persisted = 0;
        settings = 0;
        URL = 0;
        state: any;
        env: any;
        constructor(state, env) {
          super(state, env);
          this.state = state;
          this.storage = state.storage;
        }
      },
      backend,
    );
    await Promise.all([
      stub.setId(1),
      stub.setName(2),
      stub.setPersisted(3),
      stub.setSettings(4),
      stub.setURL(5),
    ]);
    await evict();
    expect(
      await Promise.all([stub.id, stub.name, stub.persisted, stub.settings, stub.URL]),
    ).toEqual([1, 2, 3, 4, 5]);
  });

  it.each([
    "state",
    "storage",
    "router",
    "env",
    "ctx",
    "reset",
    "load",
    "alarm",
    "valueOf",
    "__hyper:x",
  ])("refuses a field named %s", async (name) => {
    const declared = spawn(
      class extends Duck {
        [name] = "mine";
      },
      backend,
    );
    const refusal = {
      code: "RESERVED_NAME",
      message: expect.stringContaining(`"${name}" is a reserved name`),
    };
    expect(await failure(declared.stub.name)).toMatchObject(refusal);

    const { stub } = spawn(
      class extends Duck {
        async later() {
          await io();
          this[name] = "mine";
        }
      },
      backend,
    );
    expect(await failure(stub.later())).toMatchObject(refusal);
    expect(await stub.greet()).toBe("New Duck likes 0 foods");
  });

  it("refuses a method with the name of a base property", async () => {
    const { stub } = spawn(
      class extends Duck {
        state() {}
      },
      backend,
    );
    expect((await failure(stub.name)).code).toBe("RESERVED_NAME");
  });

  it("refuses data of a newer format, untouched", async () => {
    const { stub, onDisk, rows } = spawn(Duck, backend);
    await stub.addFood("herring");
    await onDisk((storage) => storage.put("__hyper:meta", { format: 3 }));
    const before = await rows();
    expect((await failure(stub.addFood("x"))).code).toBe("NEWER_DATA");
    expect((await failure(stub.destroy())).code).toBe("NEWER_DATA");
    expect(await rows()).toEqual(before);
  });
});
