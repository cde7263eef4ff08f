import { type Room, useRoom } from "hyper-durable/react";
// Only the type: none of the room's code is in the page's bundle.
import type { Table } from "../worker/table";

/** Every component that calls this with one name shares one socket. */
export function useTable(name: string): Room<typeof Table> {
  const url = `/parties/table/${encodeURIComponent(name)}`;
  // A call waits out any outage, and one that a drop cut off is sent again.
  return useRoom<typeof Table>(url, { resend: true, offlineMs: Infinity, heartbeatMs: 4000 });
}
