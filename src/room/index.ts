export type { Connection, Message, Subscription } from "./connection.js";
export type { ConnectionContext } from "./hooks.js";
export { HyperRoom } from "./hyper-room.js";
export { ROOM_LIMITS, type RoomOptions } from "./options.js";
export { type Lobby, type RoomNamespace, type RouteRoomsOptions, routeRooms } from "./route.js";
