export { useRoomSelector } from "./selector.js";
export { type Room, type UseRoomOptions, useRoom } from "./use-room.js";
