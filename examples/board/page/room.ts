import { connect } from "hyper-durable/client";
// Only the type: none of the room's code is in the page's bundle.
import type { Board } from "../worker/board.js";

const board = new URLSearchParams(location.search).get("board") || "main";

sessionStorage.name ??= `Guest ${Math.floor(100 + Math.random() * 900)}`;

// A function is asked before each attempt, so a reconnect brings the latest name.
export const room = connect<typeof Board>(() => {
  const query = new URLSearchParams({ name: sessionStorage.name });
  return `/parties/board/${encodeURIComponent(board)}?${query}`;
});
