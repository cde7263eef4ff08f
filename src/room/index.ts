export type { OptionsOf } from "../object/extension.js";
export type { Subscription } from "./attachment.js";
export type { Connection } from "./connection.js";
export type { ConnectionContext } from "./hooks.js";
export { HyperRoom, refreshViews } from "./hyper-room.js";
export { ROOM_LIMITS, type RoomOptions } from "./options.js";
export {
  type Admission,
  type Lobby,
  type RoomNamespace,
  type RouteRoomsOptions,
  routeRooms,
} from "./route.js";
export type { Message } from "./sending.js";
