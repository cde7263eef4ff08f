import { type CallPlan, type Extension, whenDone } from "../object/extension.js";
import { farewellFor } from "./closing.js";
import type { Connection } from "./connection.js";
import type { Connections } from "./connections.js";
import type { RoomHooks } from "./hooks.js";

/** Runs a room's hooks as calls, and hands their errors to `onError`. */
export class HookRunner {
  readonly #core: Extension;
  readonly #room: RoomHooks;
  readonly #connections: Connections;

  constructor(core: Extension, room: RoomHooks, connections: Connections) {
    this.#core = core;
    this.#room = room;
    this.#connections = connections;
  }

  /** Runs `work` as a call of its own, in its order among the others. */
  enter<T>(work: () => T | PromiseLike<T>, plan?: Partial<CallPlan<never>>): Promise<T> {
    const run = (): T | Promise<T> => whenDone(work(), (value) => value);
    return this.#core.calls.run({
      origin: "outside",
      admission: "in order",
      ...plan,
      work: run,
    }) as Promise<T>;
  }

  /** Runs a hook that has no caller to fail, and hands what it throws to `onError`. */
  async notify(
    connection: Connection,
    name: "onMessage" | "onClose",
    hook: () => unknown,
  ): Promise<void> {
    let entered = false;
    const work = (): unknown => {
      entered = true;
      return hook();
    };
    try {
      // Those who leave a room that was destroyed must not bring it back.
      await this.enter(work, { renews: name !== "onClose" });
    } catch (error) {
      // A room that cannot start would otherwise swallow every message.
      if (!entered) this.#connections.dismiss(connection, farewellFor(error));
      if (!this.#core.calls.notCreated()) await this.report(connection, error, name);
    }
  }

  async report(connection: Connection, error: unknown, member: string): Promise<void> {
    const { calls } = this.#core;
    calls.report(error, member, "room");
    // A call that is running may be waiting for this one.
    const plan = { origin: "object", admission: "at once" } as const;
    await this.enter(() => this.#room.onError(connection, error), plan).catch((failure) => {
      if (failure !== error) calls.report(failure, "onError", "room");
      console.error(error, failure);
    });
  }
}
