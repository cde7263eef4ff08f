import { connect } from "hyper-durable/client";
// Only the type: none of the room's code is in the page's bundle.
import type { Board } from "../worker/board.js";

const board = new URLSearchParams(location.search).get("board") || "main";

sessionStorage.name ??= `Guest ${Math.floor(100 + Math.random() * 900)}`;

/** It is asked before each attempt, so a reconnect brings the latest name. */
function url(): string {
  const query = new URLSearchParams({ name: sessionStorage.name });
  return `/parties/board/${encodeURIComponent(board)}?${query}`;
}

// An edit waits out any outage, and one that a drop cut off is sent again.
export const room = connect<typeof Board>(url, { resend: true, offlineMs: Infinity });
