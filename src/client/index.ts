export { HyperError, type Issue } from "../error.js";
export { type ClassCodec, registerClass } from "../values/classes.js";
export { connect } from "./connect.js";
export type {
  ConnectOptions,
  Immutable,
  RoomCalls,
  RoomClient,
  RoomState,
  RoomStatus,
} from "./types.js";
