import { fault } from "../../error.js";
import { MARK } from "../../live/frames.js";
import type { Edit } from "../../live/patch.js";
import { ROOM_LIMITS } from "../options.js";

// Frames of state are put together as text, so that what many clients share is encoded once.

/** The JSON of a new value, or of the items of an `Edit`. */
export type Change = { readonly whole: string } | { readonly edit: string };

export function edited(edit: Edit): Change {
  return { edit: JSON.stringify(edit).slice(1, -1) };
}

/** One property of a client's state. */
export interface Slot {
  readonly name: string;
  /** Its place among the properties that the client has, if it is one of them. */
  readonly from: number | undefined;
  readonly change: Change | undefined;
}

/** The frame that gives a client these properties. */
export function patchFrame(slots: readonly Slot[]): string {
  let steps = "";
  /** The run of old items that is being gathered. At first, the node's kind. */
  let [start, end] = [0, 1];
  const flush = (): void => {
    if (end > start) steps += `${steps && ","}[${start},${end - start}]`;
    start = end;
  };
  const keep = (at: number, count: number): void => {
    if (at !== end) {
      flush();
      start = at;
    }
    end = at + count;
  };
  for (const { name, from, change } of slots) {
    const at = 1 + 2 * (from ?? 0);
    if (from !== undefined) keep(at, change ? 1 : 2);
    if (!change) continue;
    flush();
    if (from === undefined) steps += `,[${JSON.stringify(name)}]`;
    steps += "whole" in change ? `,[${change.whole}]` : `,[${at + 1},${change.edit}]`;
  }
  flush();
  return checked(`${MARK}["patch",[${steps}]]`);
}

/** The frame of a whole state, given the JSON of each property. */
export function stateFrame(properties: readonly [name: string, text: string][]): string {
  let items = "";
  for (const [name, text] of properties) items += `,${JSON.stringify(name)},${text}`;
  return checked(`${MARK}["state",["Object"${items}]]`);
}

function checked(frame: string): string {
  const { stateBytes } = ROOM_LIMITS;
  if (frame.length <= stateBytes) return frame;
  throw fault(
    "TOO_LARGE",
    `A client's state holds ${stateBytes / 2 ** 20} MiB as it is sent. Sync less, or give a part of it with a view.`,
  );
}
