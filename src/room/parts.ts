import type { Extension } from "../object/extension.js";
import type { Connections } from "./connections.js";
import type { HookRunner } from "./hook-runner.js";
import type { RoomHooks } from "./hooks.js";
import type { RoomName } from "./name.js";

/** What a connection's entrance, messages and exit work with. */
export interface RoomParts {
  readonly core: Extension;
  readonly room: RoomHooks;
  readonly name: RoomName;
  readonly connections: Connections;
  readonly hooks: HookRunner;
}
