import { revealName } from "../error.js";
import { handedOver } from "../hand-over.js";
import { type Extension, errorResponse, extend, type Plugin } from "../object/extension.js";
import { farewellFor } from "./closing.js";
import { checkConfig, viewsOf } from "./config.js";
import type { Connection } from "./connection.js";
import { Connections } from "./connections.js";
import { admit } from "./entrance.js";
import { Exit } from "./exit.js";
import { answerProbe, isLive, isUpgrade, refuseLive } from "./handshake.js";
import { HookRunner } from "./hook-runner.js";
import type { RoomHooks } from "./hooks.js";
import { RoomName } from "./name.js";
import type { RoomParts } from "./parts.js";
import { receive } from "./receiving.js";

/** The members of a room that no caller may reach. */
export const INTERNALS = [
  "onConnect",
  "onMessage",
  "onClose",
  "onError",
  "onRequest",
  "onCall",
  "onPublish",
  "getConnectionTags",
  "getProtocol",
  "getConnections",
  "getConnection",
  "caller",
] as const;

/** Wires the parts of one room, and hands them the platform's events and the object's commits. */
export class Host implements Plugin, RoomParts {
  readonly internals = INTERNALS;
  readonly room: RoomHooks;
  readonly core: Extension;
  readonly name: RoomName;
  readonly connections: Connections;
  readonly hooks: HookRunner;
  readonly exit: Exit;
  #isDestroying = false;

  constructor(room: RoomHooks) {
    this.room = room;
    this.core = extend(room) as Extension;
    this.name = new RoomName(this.core);
    this.connections = new Connections(this.core, room, {
      name: () => this.name.value,
      // Views run inside a commit, where no other call may start.
      report: ([first], error, view) =>
        queueMicrotask(() => void this.hooks.report(first as Connection, error, view)),
    });
    this.hooks = new HookRunner(this.core, room, this.connections);
    this.exit = new Exit(this);
    this.core.use(this.name);
    this.core.use(this);
  }

  get hasOwnAlarm(): boolean {
    return typeof Reflect.get(this.core.object, "onAlarm") === "function";
  }

  /** Whoever calls a view picks its connection, and so whose result it gives. */
  hidesFromPublic(name: string): boolean {
    return this.core.rows.isLoaded() && viewsOf(this.core).includes(name);
  }

  start(): void {
    checkConfig(this.core);
    this.connections.sync.wake();
  }

  committed(names: readonly string[]): void {
    this.connections.sync.committed(names);
  }

  settled(): void {
    this.connections.settled();
    this.exit.sweepSoon();
  }

  /** Those who are closed along with the room's data are due its last state. */
  clearing(withDefaults: boolean): undefined {
    this.#isDestroying = !withDefaults;
    this.connections.crowd.publishNow();
  }

  cleared(): void {
    const { core, connections } = this;
    const notCreated = core.calls.notCreated();
    if (notCreated) {
      for (const one of connections.list()) connections.dismiss(one, farewellFor(notCreated));
    }
    connections.sync.cleared();
    this.exit.cleared(this.#isDestroying);
  }

  async fetch(request: Request): Promise<Response> {
    const upgrade = isUpgrade(request);
    this.name.learn(request);
    this.exit.sweep();
    try {
      if (upgrade) return await admit(this, this.exit, request);
      const answer = () => answerProbe(request) ?? this.room.onRequest(request);
      return await this.hooks.enter(answer, { admission: "at once", renews: true, handsOut: true });
    } catch (error) {
      if (handedOver(request).base) revealName(error, this.name.value);
      if (upgrade) this.core.calls.report(error, "onConnect", "room");
      else this.core.calls.report(error, new URL(request.url).pathname, "route");
      return upgrade && isLive(request) ? refuseLive(request, error) : errorResponse(error);
    }
  }

  receive(connection: Connection, message: string | ArrayBuffer): Promise<void> {
    this.connections.silence.heard(connection);
    this.exit.sweep();
    return receive(this, connection, message);
  }
}
